# A starting point for a plant of your own: a pendulum balanced upright.
#
#   pclpv synth plant.yaml       designs u = +K(rho) x and proves it
#   pclpv simulate plant.yaml    runs the nonlinear loop
#
# Only parameters, A and B are required. For completion in an editor, run `pclpv schema > pclpv.schema.json`
# and point the editor's YAML support at that file.
name: plant
states: [angle, speed]
inputs: [torque]

parameters:
  # sin(angle) = s * angle turns the nonlinear plant into a linear one that depends on s.
  s:
    distribution: uniform        # or normal, gamma, beta, truncated-normal, data, or a law of scipy.stats
    min: sin(2)/2                # covers |angle| <= 2; any number may be a formula
    max: 1
    schedule: sin(angle)/angle   # its value in simulation, from the states and t
    # rate: 5                    # |ds/dt| <= 5, used by the method rate-bounded
    # measured: false            # the gain may not depend on it

define: {g: 9.81, length: 0.5, mass: 0.3, friction: 0.05}

# x' = A x + B u. Quote an entry that has a comma, like "max(s, 0.5)".
A:
  - [0, 1]
  - [g/length*s, -friction/(mass*length^2)]
B:
  - [0]
  - [1/(mass*length^2)]

design:
  method: theorem2    # theorem1, theorem2, rate-bounded; or the baselines sampled and lti
  order: 2            # the degree of the gain in s
  alpha: 2            # states decay at least as fast as exp(-alpha t / 2)
  Q: [10, 0.1]        # the cost is x'Qx + u'Ru
  R: 1

simulate:
  x0: [[0.9, 0], [-0.8, 2]]   # one start, or a list of them
  duration: 2
  # limits: 6                 # saturate the torque
