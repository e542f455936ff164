"""Nonlinear equations: their trims, and their exact or linearised form."""
