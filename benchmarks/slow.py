"""Plants on which the default, proved design takes many rounds, as specs in plain data."""

from typing import Any

import numpy as np


def _uniform(low: float | str, high: float | str, **more: Any) -> dict[str, Any]:
    return {"distribution": "uniform", "min": low, "max": high, **more}


def rational() -> dict[str, Any]:
    """The L2 gain of a rational plant, from the repository ppolcz/LPV_L2."""
    return {
        "parameters": {"p1": _uniform(-1, 2, rate=100), "p2": _uniform(-1, 2, rate=10), "p3": _uniform(0, 2, rate=50)},
        "A": [
            ["-3 + p1", "3 + p1/(p3^2 + 0.5*p1 + 1)", "0.1*p3", "p3^2*p2"],
            [0, "-1 - p2^2", 5, 0],
            ["-1/(5 - p2)", 0, "-4 + p1", 0],
            [0, 0.1, 0, "-5 + 1/(p1 + 2)"],
        ],
        "B": 0,
        "Bw": [[0, 0], ["1 + p2^2", 0], [0, 0], [0, "2 + p1/(p1 + 2)"]],
        "C": [["1/(5 - p2)", 0, 0, 0], [0, 0, "p1 + 1", 0]],
        "design": {"method": "rate-bounded", "order": 3, "objective": "l2"},
    }


def quadrotor() -> dict[str, Any]:
    """Hover at any heading, with an unknown load."""
    A, B = np.zeros((12, 12), object), np.zeros((12, 4), object)
    A[:3, 3:6] = A[6:9, 9:] = np.eye(3, dtype=int)
    A[3:5, 6:8] = [["9.81*sin(yaw)", "9.81*cos(yaw)"], ["-9.81*cos(yaw)", "9.81*sin(yaw)"]]
    B[[5, 9, 10, 11], range(4)] = "1/m", "1/0.0082", "1/0.0082", "1/0.0149"
    parameters = {"yaw": _uniform("-pi", "pi", rate=1), "m": _uniform(0.9, 1.5, measured=False)}
    design = {"method": "rate-bounded", "order": 4, "alpha": 0.5}
    return {"parameters": parameters, "A": A.tolist(), "B": B.tolist(), "design": design}


def two_link_arm() -> dict[str, Any]:
    """A horizontal arm with a varying elbow angle and a payload."""
    return {
        "parameters": {"q": _uniform(0, 2.5, rate=2), "load": _uniform(0, 1, rate=0.5)},
        "define": {"a": "3 + load + (1 + load)*cos(q)", "b": "1 + load/2 + (1 + load)*cos(q)/2", "c": "1 + load/2"},
        "A": [[0, 0, 1, 0], [0, 0, 0, 1], [0, 0, -0.1, 0], [0, 0, 0, -0.1]],
        "B": [[0, 0], [0, 0], ["c/(a*c - b^2)", "-b/(a*c - b^2)"], ["-b/(a*c - b^2)", "a/(a*c - b^2)"]],
        "design": {"method": "rate-bounded", "order": 3, "alpha": 1, "Q": [10, 10, 1, 1]},
    }


def crane() -> dict[str, Any]:
    """A gantry crane whose rope length and load vary, with wind on the load."""
    return {
        "parameters": {"L": _uniform(1, 6, rate=0.5), "m": _uniform(0.2, 3, rate=0.2)},
        "A": [[0, 1, 0, 0], [0, -0.2, "9.81*m", 0], [0, 0, 0, 1], [0, "0.2/L", "-9.81*(1 + m)/L", -0.02]],
        "B": [0, 1, 0, "-1/L"],
        "Bw": [0, 0, 0, "1/(m*L)"],
        "C": [[1, 0, "L", 0], [0, 0, 0, 0]],
        "D": [0, 0.3],
        "design": {"method": "rate-bounded", "order": 2, "objective": "l2"},
    }
