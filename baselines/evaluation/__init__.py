"""Evaluation, statistics, the reproduction of the paper, figures and the report."""
