"""The planning of the scan."""
