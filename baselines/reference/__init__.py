"""The exact solvers, the fast search and simple rules."""
