"""A small design of every kind of controller."""

from functools import cache

import pclpv
from tests.support import uniform

SPRING = {"parameters": {"p": uniform(1, 2, rate=1)}, "A": [[0, 1], ["-p", -0.5]], "B": [0, "1 + p/4"]}
PORTS = {"Bw": [[0, 0], [1, 0]], "C": [[1, 0], [0, 0]], "D": [[0], [0.3]]}
SENSOR = {"Cy": [[1, 0]], "Dyw": [[0, 0.1]]}
TRACK = {"track": {"position": "2*x1 + 1"}}
PENDULUM = {
    "parameters": {"p": uniform(0.2, 0.6)},
    "inputs": ["torque"],
    "dynamics": {"th": "w", "w": "-4*sin(th) - w + torque"},
    "trim": {"th": "p"},
    "linearise": True,
}
HULL = {"vertices": [{"A": "[1 1; -1 -2]"}, {"A": "[-1 0.5; 0 1]"}, {"A": "[-3 1; 1 -3]"}], "B": "[1 0; 0 1]"}
STEPS = {"parameters": {"p": uniform(0, 1)}, "dt": 0.5, "A": [[1, 0.5], ["p/4", 0.9]], "B": [0, 1]}
KINDS = {
    "gain": SPRING,
    "constant plant": {"A": [[0, 1], [1, 0]], "B": [0, 1]},
    "constant observer": {"A": [[0, 1], [1, 0]], "B": [0, 1], "Cy": [[1, 0]]},
    "vertices": HULL,
    "tracking vertices": HULL | {"track": ["x1"]},
    "trim": PENDULUM,
    "tracking about a trim": PENDULUM | {"track": {"angle": "2*th + 1"}},
    "observer about a trim": PENDULUM | {"measurements": ["th"], "track": {"angle": "2*th + 1"}},
    "varying Y": SPRING | TRACK | {"design": {"method": "rate-bounded"}},
    "given gain": SPRING | TRACK | {"K": ["-3 - sin(p)", -3, -0.5]},
    "filters": SPRING
    | PORTS
    | TRACK
    | {"weights": {"z1": "2/(s + 0.5)", "z2": "(s + 1)/(s + 9)"}, "design": {"objective": "l2"}},
    "observer": SPRING | {"Cy": [["p", 0]], "design": {"method": "rate-bounded"}},
    "weighted observer": SPRING
    | PORTS
    | SENSOR
    | {"weights": {"z1": "2/(s + 0.5)", "w1": "1/(s + 2)"}, "design": {"objective": "l2"}},
    "tracking observer": SPRING | PORTS | SENSOR | TRACK | {"design": {"objective": "h2", "alpha": 0.2}},
    "given controller": SPRING
    | PORTS
    | SENSOR
    | {"Ak": [["-5*p"]], "Bk": [[1]], "Ck": [[2]], "Dk": [[-1]], "weights": {"z1": "2/(s + 0.5)"}},
    "static output feedback": SPRING | {"Cy": [[0, "p"]], "Dk": [["-1/p"]]},
    "discrete": STEPS,
    "discrete tracking": STEPS | TRACK,
    "sampled": SPRING | TRACK | {"design": {"sample_time": 0.2}},
    "delayed": SPRING | TRACK | {"design": {"sample_time": 0.2, "delay": 2}},
    "discrete observer": STEPS
    | PORTS
    | SENSOR
    | {"weights": {"z1": "(z - 0.5)/(z - 0.9)", "w1": "0.2/(z - 0.8)"}, "design": {"objective": "l2", "order": 1}},
    "discrete given controller": STEPS
    | {"A": [[0.5, 0.2], ["p/4", 0.3]], "Cy": [[1, 0]], "Ak": 1, "Bk": 1, "Ck": -0.1, "Dk": "-p/4"},
    "sampled filters": SPRING
    | PORTS
    | {"weights": {"z1": "2/(s + 0.5)", "z2": "(s + 1)/(s + 9)"}, "design": {"objective": "l2", "sample_time": 0.2}},
    "delayed observer": SPRING | PORTS | SENSOR | TRACK | {"design": {"order": 1, "sample_time": 0.2, "delay": 1}},
    "feedforward": SPRING
    | PORTS
    | {"measurements": ["x1", "w1"], "Dyw": [[0, 0.1], [0, 0]], "weights": {"w1": "1/(s + 2)"}}
    | {"design": {"objective": "l2", "order": 1, "sample_time": 0.2}},
    "varying Y on a clock": SPRING
    | PORTS
    | {"design": {"method": "rate-bounded", "objective": "l2", "order": 1, "sample_time": 0.2}},
    "delayed given gain": SPRING | {"K": ["-sin(p)/4", -0.5], "design": {"sample_time": 0.1, "delay": 1}},
}


@cache
def design_of_kind(kind):
    return pclpv.synthesize(KINDS[kind])
