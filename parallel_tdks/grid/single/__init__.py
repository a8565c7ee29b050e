"""The kernels in single precision, for equations that are linear in a small quantity."""
