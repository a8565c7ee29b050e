"""The course that all grid tasks share, after their set-up."""
