"""`python -m tvcli` is the `tvrestore` command."""

from tvcli.cli import main

if __name__ == "__main__":
    main(prog_name="tvrestore")
