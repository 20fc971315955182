"""Received power as drive tests, site surveys and simulators export it."""
