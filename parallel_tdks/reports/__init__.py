"""What every run tells of its ground state, its lines and its junction, and the limits it met."""
