"""The exact solvers of the check loss."""
