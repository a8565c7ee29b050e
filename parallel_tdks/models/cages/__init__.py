"""Plasmons of carbon cages by tight-binding RPA.

Equation numbers are those of N. Ju's thesis (Michigan State University, 1993), chapter 3.
"""
