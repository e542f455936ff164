"""A controller as it runs: its discretisation, limits, anti-windup and start."""
