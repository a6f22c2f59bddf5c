"""The `tvrestore` command. Nothing here loads NumPy until there is work to do."""

from tvcli.cli.commands import main

__all__ = ["main"]
