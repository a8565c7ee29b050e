"""The radial atom, the Troullier-Martins generator, and pseudopotential files."""
