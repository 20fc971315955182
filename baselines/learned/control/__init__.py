"""Agents for cell control: one small network, which every cell runs on its own counters."""
