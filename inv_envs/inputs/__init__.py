"""Parameters, distributions, matrices, labels and sales files, as users give them."""
