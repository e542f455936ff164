"""Formulas: parsed without evaluating anything, worked out as matrices, and lowered to expression trees."""
