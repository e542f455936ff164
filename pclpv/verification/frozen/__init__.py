"""Figures of the frozen loops, which have their parameters held constant. They are found by search."""
