"""The planning of the grid."""
