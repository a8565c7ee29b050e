"""The Kohn-Sham Hamiltonian, its ground state and its propagation."""
