"""The tasks on the grid, one file for each."""
