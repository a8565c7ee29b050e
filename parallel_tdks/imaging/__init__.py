"""The response to light at many positions, from few solves; docs/maps.md has the method."""
