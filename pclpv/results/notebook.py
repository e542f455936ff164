"""How a design is shown in a notebook."""

import math
from collections.abc import Mapping
from html import escape
from typing import Any

from pclpv.requirements import NORMS
from pclpv.wording.numbers import bound, number

_BOUNDS = {kind.name: f"verified {kind.label}" for kind in NORMS}
_FIGURES = {"expected_cost": "expected cost", "riccati_floor": "Riccati floor", "worst_abscissa": "worst abscissa"}
_MOTIONS = {"any": "any", "rates": "within the declared rates", "frozen": "none: constant parameters only"}


def summary_html(summary: Mapping[str, Any], provisos: list[str]) -> str:
    """A table for a notebook, from a design's JSON keys."""
    stands = summary["verdict"] in ("proved", "checked")
    rows = [("method", summary["method"])]
    rows += [(f"range of {name}", f"{low:.6g} to {high:.6g}") for name, (low, high) in summary["range"].items()]
    rows += [("motion covered", _MOTIONS[summary["motion"]])] if stands and summary["range"] else []
    rows += [(label, bound(summary[key], math.ceil)) for key, label in _BOUNDS.items() if summary[key] is not None]
    rows += [(label, number(summary[key])) for key, label in _FIGURES.items() if summary[key] is not None]
    rows += [(row["name"].replace("_", " "), "met" if row["met"] else "missed") for row in summary["requirements"]]
    sentences = [summary["reason"], *(provisos if stands else ()), *summary["notes"]]
    return (
        f"<p><b>{escape(summary['name'])}</b>: {escape(summary['verdict'] or summary['status'])}</p><table>"
        + "".join(f"<tr><th>{escape(label)}</th><td>{escape(value)}</td></tr>" for label, value in rows)
        + "</table>"
        + "".join(f"<p>{escape(sentence)}</p>" for sentence in sentences if sentence)
    )
