"""From a spec to a controller: choose the unknowns, scale, solve, and repeat until the proof closes."""
