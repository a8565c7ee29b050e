"""Spectra from time series."""
