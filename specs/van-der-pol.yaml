# The paper's example, a forced Van der Pol oscillator, with a cost and a proof.
#
# x1'' = -x1 + (1 - x1^2) x1' + u is linear in the state once rho = 1 - x1^2 is a parameter.
name: van-der-pol
states: [x1, x2]
inputs: [u]
parameters:
  rho: {distribution: uniform, min: -24, max: 1, schedule: 1 - x1^2}   # the range covers |x1| <= 5
A:
  - [0, 1]
  - [-1, rho]
B:
  - [0]
  - [1]
design: {method: theorem2, order: 1, alpha: 1}
simulate: {x0: [5, 5], duration: 10}   # the paper's start; its run leaves the range for a moment
compare: {samples: [2, 5, 10, 50], seed: 0}
