"""Scalar and matrix functions of the parameters: their values at points and their bounds on boxes."""
