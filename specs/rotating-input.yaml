# Disturbance rejection where no constant Lyapunov matrix exists.
#
# In this example of Wu, Yang, Packard and Becker the inputs act through a rotation by r. The first two states are
# to follow references, which the last two shape from w2 and w3.
name: rotating-input
parameters:
  r: {distribution: uniform, min: -pi, max: pi, rate: 5, schedule: 2*sin(2*t)}
A:
  - [0.75, 2, cos(r), sin(r), 0, 0]
  - [0, 0.5, -sin(r), cos(r), 0, 0]
  - [0, 0, -10, 0, 0, 0]
  - [0, 0, 0, -10, 0, 0]
  - [0, 0, 0, 0, -0.2, 0]
  - [0, 0, 0, 0, 0, -0.2]
B: [[0, 0], [0, 0], [10, 0], [0, 10], [0, 0], [0, 0]]
Bw: [[0, 0, 0], [3, 0, 0], [0, 0, 0], [0, 0, 0], [0, 20, 0], [0, 0, 20]]
C: [[0, 0, 0, 0, 0, 0], [0, 0, 0, 0, 0, 0], [1, 0, 0, 0, -1, 0], [0, 1, 0, 0, 0, -1]]
D: [[1/280, 0], [0, 1/280], [0, 0], [0, 0]]
design: {method: rate-bounded, order: 8, objective: l2}
simulate: {disturbance: [0.1*sin(3*t), step(1 - t), 0], duration: 5}
