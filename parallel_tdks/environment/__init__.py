"""Tips, substrates and their permittivities, behind the interface in `base.py`."""
