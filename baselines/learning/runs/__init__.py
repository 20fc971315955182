"""A training run: its rounds, its validation, and the files in its folder."""
