"""Closed loops in time: one nonlinear run, many frozen ones, and the Galerkin surrogate."""
