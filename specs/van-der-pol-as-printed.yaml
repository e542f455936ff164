# The paper's example exactly as printed: its LMI alone, with no objective.
#
# The gain is whichever feasible point the solver reaches, and this LMI does not imply stability, so read the
# verdict. With --set design.alpha=0 --set design.objective=cost it yields an unstable loop.
name: van-der-pol-as-printed
states: [x1, x2]
inputs: [u]
parameters:
  rho: {distribution: uniform, min: -24, max: 1, schedule: 1 - x1^2}
A: "[0 1; -1 rho]"   # MATLAB's notation works too
B: [0, 1]
design: {method: theorem2, order: 1, alpha: 1, objective: feasibility, enforce: galerkin}
simulate: {x0: [5, 5], duration: 10}
compare: {samples: [2, 5, 10, 50], seed: 0}
