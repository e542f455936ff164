"""Small plants, and checks that share no code with the package."""

import csv
from functools import cache
from pathlib import Path

import numpy as np

import pclpv
from pclpv.wording.guarantees import sentences

ROOT = Path(__file__).parents[1]
SPECS = ROOT / "specs"
PAPER = SPECS / "van-der-pol.yaml"


def uniform(low, high, **more):
    return {"distribution": "uniform", "min": low, "max": high, **more}


def spec_of(A, B, parameters=None, **keys):
    return {"parameters": parameters or {"p": uniform(0, 1)}, "A": A, "B": B, **keys}


def design_of(*args, **keys):
    return pclpv.synthesize(spec_of(*args, **keys))


@cache
def shipped(name, *settings):
    """Settings without a dot belong to the design section, except K."""
    full = [s if "." in s.partition("=")[0] or s.startswith("K=") else f"design.{s}" for s in settings]
    return pclpv.synthesize(pclpv.load_spec(SPECS / f"{name}.yaml", full))


def affine(M0, M1, function="p"):
    rows = zip(np.asarray(M0).tolist(), np.asarray(M1).tolist(), strict=True)
    return [[f"{a!r} + {b!r}*({function})" for a, b in zip(*pair, strict=True)] for pair in rows]


def paper_loop(design, rho):
    """A + B K of the Van der Pol plant, written out here."""
    A = np.array([[[0, 1], [-1, r]] for r in rho])
    return A + np.array([[0], [1]]) @ design.gain(np.asarray(rho)[:, None])


def read_csv(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def column(rows, name):
    return np.array([float(row[name]) for row in rows])


LAG = {"A": -1, "B": 1, "Bw": [[1, 0]], "C": [[1], [0]], "D": [[0], [1]], "Cy": 1, "Dyw": [[0, 1]]}


def said(design):
    return " ".join(sentences(design))


REACTOR = {
    "inputs": ["Tc"],
    "disturbances": ["d"],
    "define": {"k": "7.2e10*exp(-8750/T)"},
    "dynamics": {"Ca": "1 - Ca - k*Ca", "T": "350 + d - T + 209.2*k*Ca + 2.092*(Tc - T)"},
    "parameters": {"T": uniform(340, 360)},
    "trim": {"Ca": "1/(1 + k)", "T": 350},
    "track": ["T"],
    "design": {"order": 1, "Q": [100, 1, 10], "R": 0.1},
    "simulate": {"limits": [250, 350], "duration": 1},
}


CA = 1 / (1 + 7.2e10 * np.exp(-25))


def trim_of(spec):
    return pclpv.load_spec(spec).trim.state(np.array([[350.0]]))[0]


def has_no_note_but_on_its_margin(design):
    """Whether the only note is the warning of a small disk margin, and only where the margin is small."""
    is_fragile = design.disk_margin is not None and design.disk_margin < 0.2
    return [note[:15] for note in design.notes] == (["The disk margin"] if is_fragile else [])
