"""Pictures of a network and its schedule. None of them needs a display."""
