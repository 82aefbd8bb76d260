"""Array conventions, input checks, optional dependencies and interrupts."""
