"""Excited states: Casida's equation, its solver, and what the states are made of."""
