# A starting point for a plant of your own: a pendulum balanced upright.
#
#   pclpv model plant.yaml       shows the matrices that the equations come to
#   pclpv synth plant.yaml       designs u = +K(rho) x and proves it
#   pclpv simulate plant.yaml    runs the nonlinear loop
name: plant
inputs: [torque]
define: {g: 9.81, length: 0.5, mass: 0.3}

# Each state's derivative. Quote a formula that has a comma, like "max(angle, 0)".
dynamics:
  angle: speed
  speed: g/length*sin(angle) + (torque - friction*speed)/(mass*length^2)

# The proof covers these ranges. A state needs one if it enters nonlinearly.
parameters:
  angle: {distribution: uniform, min: -2, max: 2}
  friction: {distribution: uniform, min: 0.02, max: 0.08, measured: false}   # uncertain: the gain may not use it

# trim: {angle: 0.3}       # hold this equilibrium instead of zero
# track: [angle]           # add an integrator, and give Q a third entry
# measurements: [angle]    # control from these sensors alone

design:
  order: 2          # the degree of the gain in the angle
  alpha: 2          # states decay at least as fast as exp(-alpha t / 2)
  Q: [10, 0.1]      # the cost is x'Qx + u'Ru
  R: 1
  # sample_time: 0.01

simulate:
  x0: [[0.9, 0], [-0.8, 2]]   # one start, or a list of them
  duration: 2
  # limits: 6                 # saturate the torque
