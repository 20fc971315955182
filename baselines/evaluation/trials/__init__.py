"""What a comparison plays, its methods, and the running and recording of their episodes."""
