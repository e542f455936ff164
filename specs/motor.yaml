# Lookup tables and every set point: speed control of a permanent-magnet motor whose iron saturates.
# Time is in ms and flux in mWb, so that a voltage in V is the rate of a flux. Speed is in rad/s.
name: motor
inputs: [ud, uq]                  # voltages in the rotor's frame
disturbances: [load]              # in N m; it is not measured
lookup:
  current_d: {file: motor-currents.csv, axes: [flux_d, flux_q], values: id}
  current_q: {file: motor-currents.csv, axes: [flux_d, flux_q], values: iq}
  drive_cycle: {axes: [[0, 400, 650, 1350]], values: [0, 280, 280, -280]}
define:
  resistance: 0.5
  pole_pairs: 4
  inertia: 5                      # in g m^2
  id: current_d(flux_d, flux_q)
  iq: current_q(flux_d, flux_q)
  turning: pole_pairs*speed/1000  # electrical rad/ms
  torque: 1.5*pole_pairs*(flux_d*iq - flux_q*id)/1000
# With the fluxes as states, the equations need no inductances. A drive gets them from its currents, by the same map.
dynamics:
  flux_d: ud - resistance*id + turning*flux_q
  flux_q: uq - resistance*iq - turning*flux_d
  speed: (torque - load - 0.001*speed)/inertia
parameters:
  flux_d: {distribution: uniform, min: 50, max: 70}
  flux_q: {distribution: uniform, min: -50, max: 50}   # about 20 A, where the inductance is under a third
  speed: {distribution: uniform, min: -300, max: 300}
track: {speed: speed, field_current: id}
design:
  form: velocity                  # one proof for every speed, load and field current
  alpha: 0.02
  Q: [1, 1, 1000, 0.3, 1]         # the rates of the three states, then the two errors
simulate:
  x0: [60, 0, 0]
  duration: 1700
  limits: 100
  reference: {speed: drive_cycle(t), field_current: 0}
  disturbance: 3*step(t - 520)
