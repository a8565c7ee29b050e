"""The planning of the work."""
