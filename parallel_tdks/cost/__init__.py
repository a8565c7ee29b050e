"""The memory and the time that a calculation needs, and the layout of ranks that suits it."""
