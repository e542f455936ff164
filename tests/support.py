"""Small plants, and checks that share no code with the package."""

import csv
from functools import cache
from pathlib import Path

import numpy as np

import pclpv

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
