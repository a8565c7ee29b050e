"""What the grid tasks save: ground states, records, checkpoints, monomers and exports."""
