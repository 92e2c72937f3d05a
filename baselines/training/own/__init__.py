"""Users' own learners: a decorated function, or an SB3 class."""
