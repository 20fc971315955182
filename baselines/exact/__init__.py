"""Exact solvers, and the search that gives them a start."""
