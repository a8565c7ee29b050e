"""Tasks: input → plan → physics → result."""
