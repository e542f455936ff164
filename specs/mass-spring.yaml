# Analysis only: the worst L2 gain of two uncertain masses on springs.
#
# B is zero, so nothing is designed. The ROLMIP manual gives 1.0108 for this problem, and 2.8429 with a constant
# Lyapunov matrix (--set design.method=theorem1).
name: mass-spring
parameters:
  inv_m1: {distribution: uniform, min: 1/1.5, max: 2, rate: 0}
  inv_m2: {distribution: uniform, min: 0.8, max: 1/0.75, rate: 0}
  c: {distribution: uniform, min: 1, max: 3, rate: 0}
A:
  - [0, 0, 1, 0]
  - [0, 0, 0, 1]
  - [-2*inv_m1, inv_m1, -c*inv_m1, 0]
  - [inv_m2, -inv_m2, 0, -c*inv_m2]
B: 0
Bw: [0, 0, inv_m1, 0]   # a force on the first mass
C: [0, 1, 0, 0]         # the position of the second
design: {method: rate-bounded, order: 2, objective: l2}
simulate: {disturbance: step(20 - t), duration: 60}
