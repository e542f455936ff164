"""The format of design.json."""

import hashlib
import json
import math
import re
import warnings
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, Literal, get_type_hints

import numpy as np

from pclpv.base import limits
from pclpv.base.arrays import Array
from pclpv.base.errors import InputError, Place, shorten
from pclpv.base.files import json_line
from pclpv.chaos.basis import Basis
from pclpv.chaos.recurrence import Recurrence
from pclpv.controllers.carried import given_controller
from pclpv.controllers.controller import Controller
from pclpv.lmi.program import Unknown
from pclpv.requirements import REQUIRE
from pclpv.requirements.base import Check
from pclpv.results.shapes import has_type, in_words
from pclpv.spec import Spec
from pclpv.spec.formats import oldest_format
from pclpv.spec.formulas.primes import without_idle_primes
from pclpv.spec.reader import read_data
from pclpv.spec.syntax.text import read_text
from pclpv.synthesis.formulations import formulation_for
from pclpv.synthesis.formulations.base import Measure, StoredCertificate
from pclpv.synthesis.objectives import OBJECTIVES
from pclpv.verification.frozen.equilibria import ReferenceSearch
from pclpv.verification.frozen.risks import Probability
from pclpv.verification.region import Binding, Region
from pclpv.verification.verdict import Assessment
from pclpv.version import __version__

FORMAT = 3  # the newest; a design that fits an older format is still written as that
GRAMMAR = 2  # of the spec's formulas; a design without this key was made when some primes were passed over
FILE = "design.json"
_AGAIN = "Restore it from a copy, or run pclpv synth again."
_LARGEST_FILE = 8 * limits.FILE_BYTES
_UNSEALED = ("pclpv", "seconds", "output", "tables", "fingerprint", "checksum")
# Every design has these keys. One that was added later takes its default where it is missing.
_FIRST_RESULTS = ["verdict", "witness", "reason", "proved_fraction", "motion", "rates", "expected_cost", "region"]
_FIRST_RESULTS += ["riccati_floor", "worst_abscissa", "least_damping", "highest_frequency", "l2_gain"]
_FIRST_RESULTS += ["probability_unstable", "probability_slow"]
NOT_RESULTS = ("format", "grammar", "pclpv", "spec", "basis", "coefficients", "tables", "fingerprint", "checksum")
_TYPES: dict[str, Any] = get_type_hints(Assessment) | {
    "grammar": int,
    "pclpv": str,
    "name": str,
    "method": str,
    "order": int | Literal["auto"],
    "status": Literal["solved", "infeasible", "failed"],
    "verdict": Literal["proved", "checked", "violated"] | None,
    "objective": float | None,
    "peak_gain": float | None,
    "tuned": dict[str, str] | None,
    "notes": list[str],
    "range": dict[str, list[float]],
    "coverage": float,
    "seconds": dict[str, float],
    "output": str | None,
    "spec": dict[str, Any],
    "basis": dict[str, Any],
    "coefficients": dict[str, Any],
    "tables": dict[str, str],
    "fingerprint": str | None,
    "checksum": str,
}


@dataclass(frozen=True)
class Stored:
    spec: Spec
    controller: Controller
    assessment: Assessment
    record: Mapping[str, Any]


def digest(content: str | bytes) -> str:
    return hashlib.sha256(content.encode(errors="replace") if isinstance(content, str) else content).hexdigest()


def checksum(record: Mapping[str, Any]) -> str:
    """A digest of the results that reformatting does not change. It notices accidents and edits, not forgery."""
    sealed = json_line({key: value for key, value in record.items() if key not in _UNSEALED})
    numbers = json.loads(sealed, parse_int=lambda text: float(text) + 0.0, parse_float=lambda text: float(text) + 0.0)
    return digest(json.dumps(numbers, sort_keys=True))


def _format_of(spec: Spec, controller: Controller) -> int:
    """The oldest format whose reader knows this design. Format 1 has Y and W alone."""
    return max(oldest_format(spec), 1 if controller.certificate.keys() <= {"Y", "W"} else 2)


def encode(summary: Mapping[str, Any], spec: Spec, controller: Controller, extra: Mapping[str, Any]) -> str:
    basis = controller.basis
    recurrences = [
        {"parameter": name, "centre": r.centre, "scale": r.scale, "a": r.a.tolist(), "b": r.b.tolist()}
        for name, r in zip(spec.parameter_names, basis.recurrences, strict=True)
    ]
    record = {"format": _format_of(spec, controller), "pclpv": __version__, **summary, "spec": spec.document}
    record["grammar"] = GRAMMAR
    record["basis"] = {"indices": basis.indices.tolist(), "recurrences": recurrences}
    record["coefficients"] = {"Y": None, "W": controller.W.tolist(), "gamma": controller.l2_gain}
    record["coefficients"] |= {name: X.tolist() for name, X in controller.certificate.items()}
    record["coefficients"] |= {} if controller.h2_norm is None else {"h2_norm": controller.h2_norm}
    record |= {**extra, "checksum": checksum(record)}
    return "{\n" + ",\n".join(f" {json.dumps(key)}: {json_line(value)}" for key, value in record.items()) + "\n}\n"


def locate(path: Path) -> Path:
    if path.suffix.lower() in (".yaml", ".yml") and not path.is_dir():
        raise Place(str(path)).error(
            "this is a spec, not a design", "Give the folder that pclpv synth wrote, like out/NAME."
        )
    return path if path.is_file() else path / FILE


def is_design(path: Path) -> bool:
    """Whether a path means a stored design rather than a spec. A design may be renamed, and a spec may be JSON."""
    if path.name == FILE or not path.is_file():
        return path.name == FILE or path.is_dir() or not path.suffix
    return path.suffix.lower() == ".json" and bool(re.search(r'"format"\s*:', read_text(path, _LARGEST_FILE)))


def read_record(path: Path) -> dict[str, Any]:
    try:
        record = json.loads(read_text(path, _LARGEST_FILE))
    except json.JSONDecodeError as error:
        raise Place(str(path), error.lineno).error(f"the file is truncated or damaged ({error.msg})", _AGAIN) from None
    except (RecursionError, ValueError):  # nested too deeply, or a number with thousands of digits
        record = None
    if not isinstance(record, dict) or type(record.get("format")) not in (int, float) or not record["format"] >= 1:
        raise Place(str(path), None, "format").error("this is not a pclpv design", _AGAIN)
    if record["format"] > FORMAT:
        raise Place(str(path), None, "format").error(
            f"the design has the newer format {record['format']}, and this pclpv reads formats up to {FORMAT}",
            "Upgrade pclpv.",
        )
    for key, hint in _TYPES.items():
        if key in record and not has_type(_with_finite_level(record[key]) if key == "region" else record[key], hint):
            raise Place(str(path), None, key).error(f"the design is damaged (expected {in_words(hint)})", _AGAIN)
    return record


def _with_finite_level(region: Any) -> Any:
    """The region with a number in place of a null level, which stands for an infinite one."""
    return region | {"level": 0.0} if isinstance(region, dict) and region.get("level", 0) is None else region


def _as_designed(record: Mapping[str, Any], path: Path) -> dict[str, Any]:
    """The stored spec, in words that still mean the plant for which the design was made."""
    document = record["spec"] if "grammar" in record else without_idle_primes(record["spec"])
    if document != record["spec"]:
        warnings.warn(
            f"{path}: an earlier pclpv passed over a ' in this spec, and the design is for the plant without it. "
            "If it was a derivative or a transpose, run pclpv synth again.",
            stacklevel=2,
        )
    return document


def decode(path: Path) -> Stored:
    record, key = read_record(path), "basis"
    try:
        # A JSON tool may sort an object's keys, so the order of the parameters is taken from the basis.
        names = [recurrence["parameter"] for recurrence in record["basis"]["recurrences"]]
        key = "spec"
        document = _as_designed(record, path)
        written = document["parameters"]  # which has none that the reader makes up, as for vertices
        parameters = {name: written[name] for name in names if name in written} | written
        spec = read_data(document | {"parameters": parameters}, source=f"{path}: spec")
        key = "tuned"
        spec = spec.with_tuned(record["tuned"]) if spec.tunable else spec
        key = "basis"
        basis = _basis(record["basis"], len(spec.parameters))
        key = "coefficients"
        controller = _controller(record["coefficients"], spec, basis)
        key = "results"
        if "status" not in record:
            raise KeyError("status")
        if record["witness"]:
            spec.point(record["witness"])
        return Stored(spec, controller, _assessment(record), record)
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, IndexError, AttributeError, OverflowError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error)
        raise Place(str(path), None, key).error(f"the design is damaged ({cause})", _AGAIN) from None


def _array(data: Any, shape: tuple[int, ...], name: str) -> Any:
    values = np.array(data, dtype=object)
    if values.shape != shape or not all(type(x) in (int, float) and abs(x) < 1e150 for x in values.flat):
        raise ValueError(f"{name} is not an array of finite numbers of shape {shape}")
    return values.astype(float)


def _basis(data: Mapping[str, Any], dimension: int) -> Basis:
    indices = _array(data["indices"], (len(data["indices"]), dimension), "indices").astype(int)
    recurrences = tuple(
        Recurrence(*_array([r["centre"], r["scale"]], (2,), "centre"), *_array([r["a"], r["b"]], (2, top + 1), "a, b"))
        for r, top in zip(data["recurrences"], indices.max(axis=0), strict=True)
    )
    basis = Basis(recurrences, indices)
    lowered = {tuple(index - step) for index in indices for step in np.eye(dimension, dtype=int)[index > 0]}
    ordered = not indices[0].any() and indices.min(initial=0) == 0 and len(basis.positions) == len(basis)
    if (
        not ordered
        or not lowered <= basis.positions.keys()
        or any(r.scale <= 0 or (r.b[1:] <= 0).any() for r in recurrences)
    ):
        raise ValueError("it is not a polynomial basis")
    return basis


def _controller(data: Mapping[str, Any], spec: Spec, basis: Basis) -> Controller:
    if data["Y"] is None and spec.given:
        return given_controller(spec, spec.given)

    def read(unknown: Unknown) -> Array:
        X = _array(data[unknown.name], (len(basis), unknown.rows, unknown.columns), unknown.name)
        if unknown.symmetric and (X.mT != X).any():
            raise ValueError(f"{unknown.name} is not symmetric")
        return X

    def bound(key: str, norm: Measure) -> float | None:
        return float(_array(data[key], (), key)) if measure is norm else None

    measure = OBJECTIVES[spec.design.objective].measure
    stored = StoredCertificate(basis, measure, read, (bound("gamma", Measure.L2), bound("h2_norm", Measure.H2)))
    return formulation_for(spec, spec.fixed).restored(spec, spec.fixed, stored)


def results_of(assessment: Assessment) -> dict[str, Any]:
    """The assessment by its JSON keys. A finding is kept only as the words of `reason`."""
    results = asdict(replace(assessment, finding=None, extremes={}))
    del results["finding"], results["extremes"]
    return results


def _assessment(record: Mapping[str, Any]) -> Assessment:
    values = {key: record.get(key, default) for key, default in results_of(Assessment()).items()}
    values |= {key: record[key] for key in _FIRST_RESULTS}
    # JSON has no infinity, so null stands for it. Under a proof the abscissa is finite, and null means unknown.
    infinite = ["riccati_floor", *([] if values["verdict"] == "proved" else ["worst_abscissa"])]
    values |= {key: math.inf for key in infinite if values[key] is None}
    if values["expected_cost"] is None and values["verdict"] != "proved":  # a proved one is finite, but may be unknown
        values["expected_cost"] = math.inf
    unlimited = [key for key in ("delay_margin", "gain_margin", "phase_margin") if record.get(key, 0) is None]
    values |= dict.fromkeys(unlimited, math.inf) if values["disk_margin"] else {}
    values["requirements"] = [_check(row, values["disk_margin"] is not None) for row in values["requirements"]]
    values |= {key: Probability(**values[key]) for key in ("probability_unstable", "probability_slow")}
    values["references"] = [ReferenceSearch(**row) for row in values["references"]]
    region = values["region"] and Region(**values["region"])
    if region and region.binding:
        region = replace(region, binding=Binding(**values["region"]["binding"]))
    values["region"] = replace(region, level=math.inf) if region and region.level is None else region
    return Assessment(**values)


def _check(row: dict[str, Any], has_figures: bool) -> Check:
    if row["name"] not in REQUIRE:
        raise ValueError(f"{shorten(row['name'])} is no requirement")
    return replace(Check(**row), value=math.inf if has_figures and row["value"] is None else row["value"])


def changed_tables(folder: Path, record: Mapping[str, Any]) -> list[str]:
    """The CSV files that are missing, or are not those written with this design.json."""
    written = record.get("tables") or {}
    return [
        name
        for name in ("gains.csv", "lyapunov.csv")
        if not (folder / name).is_file()
        or digest((folder / name).read_bytes().replace(b"\r\n", b"\n")) != written.get(name)
    ]
