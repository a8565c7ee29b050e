"""The tasks on the grid. Each has a schema, `Settings`, and a function `plan`."""
