"""The parts of the manual that come from the code and the stored scores."""
