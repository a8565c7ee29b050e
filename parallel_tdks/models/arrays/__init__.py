"""Arrays of clusters that are coupled by their transition charges.

Equation numbers are those of Lisinetskaya, Röhr and Mitrić, "First principles simulation of light
propagation and exciton dynamics in metal cluster nanostructures".
"""
