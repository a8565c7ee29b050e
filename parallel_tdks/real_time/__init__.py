"""Steps in time: the propagators, the absorber, moving ions, and metal that answers."""
