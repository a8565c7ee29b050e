"""The tables of an input, and the set-up that turns them into the values that the physics takes."""
