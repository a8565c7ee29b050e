"""Atoms that move: the energy surface, relaxation and vibrations; docs/ions.md has the methods."""
