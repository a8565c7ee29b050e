"""Sources, pulses and the multipolar potential."""
