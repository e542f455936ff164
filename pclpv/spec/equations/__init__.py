"""Nonlinear equations, and their exact or linearised form."""
