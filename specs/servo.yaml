# Output feedback with weights: a servo of varying inertia rejects a load torque, from its angle alone.
name: servo
states: [angle, speed]
inputs: [torque]
parameters:
  inertia: {distribution: uniform, min: 0.5, max: 1.5}
A: [[0, 1], [0, -0.4/inertia]]
B: [0, 1/inertia]
Bw: [[0, 0], [1/inertia, 0]]   # w is the load and the sensor's noise
Cy: [[1, 0]]
Dyw: [[0, 0.02]]
C: [[1, 0], [0, 0]]            # z is the angle and the torque
D: [0, 1]
weights:
  z1: (s + 4)/(s + 0.2)        # a slow error counts 20 times as much as a fast one
  z2: (s + 5)/(s + 50)         # and a fast torque 10 times as much as a slow one
design: {objective: l2}
simulate: {x0: [0, 0], disturbance: [step(t - 1), 0]}
