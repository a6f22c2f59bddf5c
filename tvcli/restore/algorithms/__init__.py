"""The ways of restoring, one module each.

Each has a frozen plan, a `plan` function that chooses its settings, and a `solve` function for one tile. `select.py`
says which is used when.
"""
