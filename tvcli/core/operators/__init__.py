"""Linear operators, each with its adjoint."""
