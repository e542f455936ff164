# An aircraft's lateral motion with 13 uncertain coefficients.
#
# Each is known to 10 %. The model is the one that Dabbene and Tempo use for probabilistic design.
name: aircraft-lateral
states: [bank, roll_rate, sideslip, yaw_rate]
inputs: [rudder, aileron]
parameters:
  Lp: {distribution: uniform, min: -3.223, max: -2.637}
  Lb: {distribution: uniform, min: -5.225, max: -4.275}
  Lr: {distribution: uniform, min: 0.702, max: 0.858}
  gV: {distribution: uniform, min: 0.0774, max: 0.0946}
  Yb: {distribution: uniform, min: -0.121, max: -0.099}
  Nbd: {distribution: uniform, min: 0.09, max: 0.11}
  Np: {distribution: uniform, min: -0.0462, max: -0.0378}
  Nb: {distribution: uniform, min: 2.3409, max: 2.8611}
  Nr: {distribution: uniform, min: -0.319, max: -0.261}
  Lda: {distribution: uniform, min: -4.301, max: -3.519}
  Ydr: {distribution: uniform, min: 0.0315, max: 0.0385}
  Ndr: {distribution: uniform, min: -2.78685, max: -2.28015}
  Nda: {distribution: uniform, min: 0.279, max: 0.341}
A:
  - [0, 1, 0, 0]
  - [0, Lp, Lb, Lr]
  - [gV, 0, Yb, -1]
  - [Nbd*gV, Np, Nb + Nbd*Yb, Nr - Nbd]
B:
  - [0, 0]
  - [0, Lda]
  - [Ydr, 0]
  - [Ndr + Nbd*Ydr, Nda]
design: {method: theorem1, order: 1, alpha: 1}   # order 0 gives one constant gain
simulate: {x0: [0.2, 0, 0.05, 0], duration: 8}
