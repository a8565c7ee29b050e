"""The planning of the junction."""
