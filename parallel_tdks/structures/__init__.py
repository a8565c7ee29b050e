"""Structure files, as chemists' programs write them, and what can be wrong with a structure."""
