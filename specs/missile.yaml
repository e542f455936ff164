# A missile's pitch axis, scheduled on angle of attack and Mach number.
#
# The aerodynamic coefficients are those of Reichert's benchmark. Angles are in degrees.
name: missile
states: [aoa, q]
inputs: [fin]
parameters:
  a: {distribution: uniform, min: 0, max: 20, schedule: abs(aoa)}
  M: {distribution: uniform, min: 2, max: 4, schedule: 3 + 0.5*sin(t), rate: 1.5}
define:
  lift: 0.0001*a^2 - 0.0112*a - 0.2010*(2 - M/3)
  moment: 0.0152*a^2 - 1.3765*a + 3.6001*(-7 + 8*M/3)
  along: M*cos(a*pi/180)
A:
  - [lift*along, 1]
  - [moment*M^2, 0]
B:
  - [-0.0403*along]
  - [-14.542*M^2]
design: {method: theorem1, order: 2, alpha: 4, Q: [1, 0.01], R: 1}
simulate: {x0: [15, 0], duration: 2}
