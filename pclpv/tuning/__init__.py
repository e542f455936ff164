"""Tuning: a local search for a controller's free coefficients, on frozen loops. It proposes, and the judge decides."""
