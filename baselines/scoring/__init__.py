"""How far an agent is from the optimum, and where."""
