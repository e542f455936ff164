"""The parts of a plant as a spec gives them: parameters, matrices, vertices, tracked values and weights."""
