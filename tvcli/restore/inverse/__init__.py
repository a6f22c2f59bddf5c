"""A user's own linear inverse problem, posed for the solvers."""
