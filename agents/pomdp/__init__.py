"""The bounded solver that the partially observed models share."""
