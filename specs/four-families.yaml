# One parameter from each of the paper's four families of laws.
#
# The normal and the gamma law are unbounded, so the proof covers their central box of probability design.coverage.
name: four-families
parameters:
  k: {distribution: uniform, min: 1, max: 3}             # Legendre
  c: {distribution: normal, mean: -0.2, std: 0.1}        # Hermite
  g: {distribution: gamma, shape: 3, scale: 0.2}         # Laguerre
  b: {distribution: beta, a: 2, b: 5, min: 0.5, max: 2}  # Jacobi
A:
  - [0, 1, 0]
  - [-k, -c, g]
  - [0, 0, -1 - g]
B: [0, b, 1]
design: {method: theorem1, order: 2, alpha: 0.5}
