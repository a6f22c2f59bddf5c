"""`python -m tvcli` is the `tvrestore` command."""

import os
import sys

if __name__ == "__main__":
    # `-m` puts the working folder first on the path, where a user's random.py would stand in for Python's.
    if not sys.flags.safe_path and sys.path[0] != os.path.dirname(os.path.dirname(__file__)):
        del sys.path[0]
    from tvcli.cli import main

    main(prog_name="tvrestore")
