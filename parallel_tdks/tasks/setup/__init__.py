"""From the input's tables to the small values that the physics takes."""
