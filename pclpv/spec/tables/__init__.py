"""Matrices and trims at a set of parameter values, and lookup tables for formulas, from files or inline."""
