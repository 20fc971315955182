"""Stored agents: their files, and how they act as policies and as solvers."""
