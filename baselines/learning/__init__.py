"""Agents: their networks, the learner that trains any network, and the shipped weights."""
