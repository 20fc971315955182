"""Compiling, short vectors, and random numbers by key."""
