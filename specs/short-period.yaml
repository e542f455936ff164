# A table of linearisations, with the poles kept in a region.
#
# short-period.csv holds the pitch motion of an invented, slightly unstable light aircraft at airspeed V (m/s) and
# height h (m). With the dynamic pressure p = 0.6125 exp(-h/8500) V^2, its entries are
#   A1_1 = -76.8 p/(1100 V)   A1_2 = 1                   B1_1 = -6.4 p/(1100 V)
#   A2_1 = 2.4 p/1800         A2_2 = -216 p/(1800 V)     B2_1 = -28.8 p/1800
name: short-period
states: [aoa, pitch_rate]
inputs: [elevator]
parameters:
  V: {distribution: truncated-normal, mean: 60, std: 15, min: 30, max: 90}
  h: {distribution: uniform, min: 0, max: 4000}
table: short-period.csv
design:
  method: theorem1
  order: 2
  alpha: 3
  Q: [10, 1]
  min_damping: 0.7
  max_frequency: 15   # rad/s: what the elevator's servo can follow
simulate: {x0: [0.1, 0], duration: 2}
