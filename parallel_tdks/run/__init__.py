"""Structures in; results, checkpoints, cube files and figures out."""
