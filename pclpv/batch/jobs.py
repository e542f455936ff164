"""One design as a unit of work that can travel: plain data in, the text of its files out."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from pclpv.base.errors import Exit, InputError, Place
from pclpv.base.files import json_line
from pclpv.results import store
from pclpv.results.design import exit_status, files_of, is_storable, load_spec, synthesize
from pclpv.spec import Spec
from pclpv.version import __version__

_EMPTY_KEYS = "method order verdict witness objective expected_cost riccati_floor worst_abscissa l2_gain seconds output"


@dataclass(frozen=True)
class Job:
    document: Mapping[str, Any]
    places: Mapping[str, Place]
    output: str
    fingerprint: str

    @classmethod
    def of(cls, spec: Spec, output: str) -> "Job":
        return cls(spec.document, spec.places, output, fingerprint(spec))


@dataclass(frozen=True)
class Result:
    row: dict[str, Any]
    exit: int
    files: dict[str, str] = field(default_factory=dict)


def fingerprint(spec: Spec) -> str:
    """A digest of all that can change the design, a table's data and the program's version included."""
    return store.digest(json_line([__version__, spec.document]))


def failure(name: str, reason: str, status: Exit = Exit.BREAKDOWN) -> Result:
    return Result({"name": name, **dict.fromkeys(_EMPTY_KEYS.split()), "status": "failed", "reason": reason}, status)


def run_job(job: Job) -> Result:
    name = job.document["name"]
    try:
        design = synthesize(replace(load_spec(job.document), places=job.places))
        files = files_of(design, job.output, job.fingerprint) if is_storable(design) else {}
        return Result(design.summary(), exit_status(design), files)
    except InputError as error:
        return failure(name, str(error), Exit.BAD_INPUT)
    except Exception as error:  # one job must not take the batch down
        return failure(name, f"The job crashed: {type(error).__name__}: {error}")
