"""The ways of restoring, one module each.

Each has a `plan` function that chooses its settings, and a frozen plan that solves a tile, checks the outcome and gives
an account of it, as `restore/plan.py` says. `restore/choose.py` says which is used when.
"""
