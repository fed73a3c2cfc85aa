"""A user's own stochastic equation."""
