"""Readers of what other optical programs write: fields, and tables of n and k."""
