"""The figures of the tasks on the grid, and their results in the formats of other programs."""
