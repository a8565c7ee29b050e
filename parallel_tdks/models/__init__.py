"""The companion models. Each folder stands alone, and has one line in registry.py."""
