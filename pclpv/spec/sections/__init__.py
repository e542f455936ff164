"""Sections of keys: the kinds of field that they have, and the values of `design` and `simulate`."""
