# A Lyapunov matrix that varies with a parameter of bounded rate, at an automatic order.
#
# Every frozen loop is stable without feedback, yet p = cos(2t) pumps energy in, as on a swing.
# `pclpv verify` with --set "K=[[0, 0]]" therefore finds no certificate, unless the rate is 0.
name: pumped-oscillator
parameters:
  p: {distribution: uniform, min: -1, max: 1, schedule: cos(2*t), rate: 2}
A:
  - [0, 1]
  - [-1 - p/2, -0.2]
B: [0, 1]
design: {method: rate-bounded, order: auto, alpha: 0.1, R: 100}
simulate: {x0: [1, 0], duration: 100}
