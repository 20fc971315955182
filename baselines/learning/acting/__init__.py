"""Stored agents, and our networks in NumPy.

The modules in `networks/` train. These copies act, because a single decision takes a fraction of
the time in NumPy, and no command waits for torch to load. Tests hold each copy to its module.
"""
