"""Plants, specs and controllers as data. NumPy and SciPy only."""
