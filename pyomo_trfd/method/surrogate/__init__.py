"""Models of the black boxes, fitted to their runs."""
