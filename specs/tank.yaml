# Set-point tracking: the level of a draining tank follows a step, and then rides out a leak.
name: tank
inputs: [inflow]
disturbances: [leak]
define: {area: 2, outlet: 0.5}
dynamics:
  level: (inflow - outlet*sqrt(level) - leak)/area
parameters:
  level: {distribution: uniform, min: 0.2, max: 3}
trim: {level: 1}   # the inflow that holds it is solved for
track: [level]
design: {alpha: 0.4, Q: [1, 0.5]}
simulate:
  x0: 1
  reference: 1 + 0.8*step(t - 2)
  disturbance: 0.2*step(t - 25)
  limits: [[0, 1.2]]
  duration: 50
