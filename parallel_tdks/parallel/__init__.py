"""Communicators, rank layout and ghost exchange: the only importer of mpi4py."""
