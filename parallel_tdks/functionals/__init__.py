"""Exchange and correlation, on any array of densities."""
