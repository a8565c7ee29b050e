"""The slab grid, orbital storage, the stencil and the Poisson solver."""
