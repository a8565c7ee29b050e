"""The RPA correlation energy of N = Z nuclei without charge, in MeV and fm.

Equation numbers are those of N. Ju's thesis (Michigan State University, 1993), chapter 2.
"""
