"""Environments over one set of kernels."""
