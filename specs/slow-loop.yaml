# A design for a clock: an upright pendulum on a 20 Hz clock, whose torque comes one sample late.
name: slow-loop
inputs: [torque]
dynamics:
  angle: speed
  speed: 9.81*sin(angle) - 0.2*speed + torque
parameters:
  angle: {distribution: uniform, min: -1.5, max: 1.5}
design: {order: 2, alpha: 1, Q: [10, 1], R: 0.1, sample_time: 0.05, delay: 1}
simulate: {x0: [0.5, 0], duration: 3}
