"""The planning of the system."""
