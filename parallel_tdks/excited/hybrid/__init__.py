"""A hybrid's excited states: a cheap model finds them all, and the grid then makes them exact."""
