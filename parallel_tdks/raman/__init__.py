"""Raman scattering: activities, and the two methods that give images under a tip."""
