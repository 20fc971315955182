"""Agents: the network, its training with Stable-Baselines3, and the shipped weights."""
