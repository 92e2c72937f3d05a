"""The solvers and agents of the supply networks."""
