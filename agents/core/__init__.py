"""What the solvers and agents of all models share."""
