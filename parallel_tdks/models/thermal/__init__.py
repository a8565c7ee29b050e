"""Metal clusters at a temperature.

Equation numbers are those of N. Ju's thesis (Michigan State University, 1993), chapter 4.
"""
