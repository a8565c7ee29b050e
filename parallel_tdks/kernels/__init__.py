"""Choosing and loading compiled code."""
