"""From a checked input to a plan, in one direction: system, grid, junction, scan and work."""
