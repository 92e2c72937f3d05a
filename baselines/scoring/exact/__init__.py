"""The value of an agent without memory, from the Markov chain that it makes of an env."""
