"""A photograph's blur: `unknown.py` estimates one, and `given.py` tries the user's."""
