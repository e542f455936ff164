# Laws from a log and from scipy.stats, and a parameter that is not measured.
#
# A car follows its lane (the bicycle model). The design favours the speeds in lane-keeping-log.csv, a synthetic log
# of town and motorway driving. The tyres' grip is unknown to the controller, and the proof covers it all the same.
name: lane-keeping
states: [offset, heading, side_speed, yaw_rate]
inputs: [steering]
parameters:
  v: {distribution: data, file: lane-keeping-log.csv, column: speed}
  grip: {distribution: triang, c: 0.8, loc: 0.6, scale: 0.5, measured: false}
define: {m: 1500, J: 2500, a: 1.2, b: 1.5, front: 80000*grip, rear: 90000*grip}
A:
  - [0, v, 1, 0]
  - [0, 0, 0, 1]
  - [0, 0, -(front + rear)/(m*v), (b*rear - a*front)/(m*v) - v]
  - [0, 0, (b*rear - a*front)/(J*v), -(a^2*front + b^2*rear)/(J*v)]
B: [0, 0, front/m, a*front/J]
design: {method: theorem1, order: 2, alpha: 0.5, Q: [1, 1, 0, 0], R: 50, X0: [1, 0.01, 0.1, 0.01]}
simulate: {x0: [1, 0, 0, 0], duration: 5, limits: 0.5}
