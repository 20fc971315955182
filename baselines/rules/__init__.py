"""Rules that decide without a solver."""
