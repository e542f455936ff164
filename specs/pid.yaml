# A tuned PID: a sprung stage of measured load and uncertain friction, against limits on margins and steps.
name: pid
states: [position, speed, force]
inputs: [command]
parameters:
  mass: {distribution: uniform, min: 1, max: 3, rate: 0}      # known for each move, so the gains may follow it
  friction: {distribution: uniform, min: 0.5, max: 1.5, measured: false}
A: [[0, 1, 0], [-4/mass, -friction/mass, 1/mass], [0, 0, -20]]
B: [0, 0, 20]
measurements: [position]
track: [position]                # which gives the name position_ref
controller:                    # b weighs the reference, and the derivative does not see it
  command: kp*(b*position_ref - position) + ki/s*(position_ref - position) - kd*s/(0.02*s + 1)*position
tune:
  kp:
  ki:
  kd:
  b: {min: 0, max: 1, order: 0}
require: {overshoot: 2, settling_time: 2.5, phase_margin: 45, gain_margin: 10}
design: {objective: feasibility, order: 1, method: rate-bounded}   # leave the most room to the tightest limit
simulate: {x0: [0, 0, 0], reference: {position: 1}, limits: 12, duration: 6}
