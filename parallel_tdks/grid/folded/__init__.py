"""Orbitals of definite parity, held on one side of each mirror plane."""
