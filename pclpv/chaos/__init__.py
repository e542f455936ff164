"""Polynomial chaos: laws, orthonormal bases and expectations. Nothing here knows of control."""
