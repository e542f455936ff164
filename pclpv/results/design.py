"""A design: the controller, its verdict and its figures; and the functions that make and load one."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import AbstractContextManager
from dataclasses import asdict, dataclass, replace
from functools import cache
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import ThreadpoolController

from pclpv.base.arrays import Array
from pclpv.base.errors import Exit, NoDesignError
from pclpv.base.files import jsonable, write_files
from pclpv.controllers.grids import controller_matrices, peak_gain, table_points
from pclpv.controllers.running.control_law import law_of
from pclpv.controllers.running.step import ControlStep
from pclpv.results import interop, store
from pclpv.results.notebook import summary_html
from pclpv.results.tabulate import matrix_csv
from pclpv.simulation.regulator import Regulator
from pclpv.spec import Spec
from pclpv.spec.plant.systems import Systems, with_plant_written_out
from pclpv.spec.reader import read_data, read_file
from pclpv.synthesis.at_samples import Judgement
from pclpv.synthesis.judge import judge
from pclpv.synthesis.outcomes import Log
from pclpv.synthesis.pipeline import settle
from pclpv.synthesis.result import Result, controller_of, states_bound
from pclpv.tuning.tuner import tune
from pclpv.verification.region import safe_region
from pclpv.verification.region.limits import has_safe_set
from pclpv.verification.verdict import Assessment
from pclpv.wording.findings import explain
from pclpv.wording.limits import with_warnings
from pclpv.wording.obstacles import note_for, reason_for
from pclpv.wording.references import with_reference_warnings
from pclpv.wording.scope import provisos

ALTERED = "design.json was altered after it was written; its verdict and figures were computed anew."
_FALSE_BOUND = "The stored objective, {:.6g}, was no bound on the cost, and is replaced by what the certificate gives."
_SAME_FIGURE = 1e-5  # two quadratures of one cost agree to this


@dataclass(frozen=True, repr=False)
class Design(Result):
    """The result of `synthesize` or `load`. The feedback is u = +K(ρ) x.

    Look at `status` and `verdict` before using the gain: an infeasible design has none, and a violated one is unsafe.
    """

    def __repr__(self) -> str:
        return f"<Design {self.spec.name!r}: {self.status}, verdict {self.verdict}>"

    def _repr_html_(self) -> str:
        return summary_html(self.summary(), provisos(self.spec, self._assessment))

    @property
    def verdict(self) -> str | None:
        return self._assessment.verdict

    @property
    def witness(self) -> dict[str, float] | None:
        return self._assessment.witness

    @property
    def expected_cost(self) -> float | None:
        return self._assessment.expected_cost

    @property
    def riccati_floor(self) -> float | None:
        return self._assessment.riccati_floor

    @property
    def worst_abscissa(self) -> float | None:
        return self._assessment.worst_abscissa

    @property
    def l2_gain(self) -> float | None:
        return self._assessment.l2_gain

    @property
    def h2_norm(self) -> float | None:
        return self._assessment.h2_norm

    @property
    def cost_bound(self) -> float | None:
        return self._assessment.cost_bound

    @property
    def worst_radius(self) -> float | None:
        return self._assessment.worst_radius

    @property
    def disk_margin(self) -> float | None:
        return self._assessment.disk_margin

    @property
    def delay_margin(self) -> float | None:
        return self._assessment.delay_margin

    @property
    def gain_margin(self) -> float | None:
        return self._assessment.gain_margin

    @property
    def phase_margin(self) -> float | None:
        return self._assessment.phase_margin

    @property
    def requirements(self) -> list[dict[str, Any]]:
        """A row for each limit under `require`, with `name`, `limit`, `value`, `at`, `met` and `basis`."""
        return [asdict(check) for check in self._assessment.requirements]

    def gain(self, points: ArrayLike) -> Array:
        """K as (k, m, n) at points (k, d). Points outside the range are not clamped, and nothing is claimed there."""
        if (K := controller_of(self).named_matrices.get("K")) is None:
            raise NoDesignError(f"the controller of {self.spec.name!r} is no state feedback; use state_space")
        return K(self._points(points))

    def control(self, points: ArrayLike, states: ArrayLike) -> Array:
        """u as (k, m) in absolute values, from points (k, d) and states (k, n). Nothing is clamped or saturated.

        With output feedback the measurements stand for the states. Any states of the controller itself follow.
        """
        if self.spec.in_velocity_form:
            raise NoDesignError(
                f"{self.spec.name!r} is in the velocity form, whose gain gives u'; use gain, or export it"
            )
        regulator, at = Regulator(ControlStep(self.spec, controller_of(self)), hold=False), self._points(points)
        sensed, own = len(self.spec.measurements), regulator.step.size
        given = np.asarray(states, dtype=float)
        given = given.reshape(-1, 1) if given.ndim < 2 and sensed + own == 1 else np.atleast_2d(given)
        if given.ndim != 2 or given.shape[1] != sensed + own or len(at) not in (1, len(given)):
            columns = ", ".join(self.spec.measurements) + (f" and the {own} of the controller itself" if own else "")
            raise ValueError(f"states must have shape ({len(at)}, {sensed + own}), for {columns}; got {given.shape}")
        return regulator.respond(at, given[:, :sensed], given[:, sensed:])[0]

    def state_space(self, points: ArrayLike) -> tuple[Array, Array, Array, Array]:
        """Ak, Bk, Ck and Dk of the whole controller, stacked over points (k, d), in deviations from the trim."""
        Ak, Bk, Ck, Dk = law_of(self.spec, controller_of(self)).matrices(self._points(points))
        return Ak, Bk, Ck, Dk

    def lyapunov(self, points: ArrayLike) -> Array:
        """P as (k, n, n) at points (k, d): Y⁻¹, times ‖Φ‖² for theorem2."""
        controller, at = controller_of(self), self._points(points)
        if controller.Y is None:
            raise NoDesignError(f"no certificate was found for the gain of {self.spec.name!r}")
        weight = (controller.basis(at) ** 2).sum(axis=1) if self.spec.method.weighted else np.ones(len(at))
        return weight[:, None, None] * controller.inverse_Y(at)

    def summary(self) -> dict[str, Any]:
        """The object that `--json` prints, with None for a number that is not finite."""
        options, fixed_order = self.spec.design, self.spec.method.order
        head: dict[str, Any] = {"name": self.spec.name, "method": options.method}
        head |= {"order": options.order if fixed_order is None else fixed_order, "status": self.status}
        tail: dict[str, Any] = {
            "peak_gain": self._controller and peak_gain(self.spec, self._controller),
            "notes": self.notes,
        }
        tail |= {
            "range": {name: [self.spec.low[k], self.spec.high[k]] for k, name in enumerate(self.spec.parameter_names)}
        }
        tail |= {"tuned": self.spec.tuned}
        tail |= {"coverage": 1.0 if self.spec.bounded else options.coverage, "seconds": self.seconds, "output": None}
        return jsonable(head | {"objective": self.objective} | store.results_of(self._assessment) | tail)

    def save(self, folder: str | PathLike[str]) -> None:
        """Write design.json, gains.csv and lyapunov.csv."""
        write_files(Path(folder), files_of(self, str(folder)))

    def closed_loop(self, point: ArrayLike = (), performance: bool = False) -> Any:
        """The frozen loop as a python-control StateSpace: from an input added to u to the states, or from w to z."""
        return interop.closed_loop(self.spec, controller_of(self), self._points(np.ravel(point)[None]), performance)

    def iosystem(self) -> Any:
        """The controller as a python-control I/O system, from measurements, parameters and references to the inputs."""
        return interop.iosystem(self.spec, controller_of(self))

    def _points(self, points: ArrayLike) -> Array:
        if isinstance(points, Mapping):
            raise TypeError(f"points must be an array with a column for each of {', '.join(self.spec.parameter_names)}")
        array, d = np.asarray(points, dtype=float), len(self.spec.parameters)
        if array.ndim < 2 and (d == 1 or array.size == d):
            array = array.reshape(-1 if d else 1, d)
        if array.ndim != 2 or array.shape[1] != d:
            raise ValueError(
                f"points must have shape (k, {d}), for {', '.join(self.spec.parameter_names)}; got {array.shape}"
            )
        return array


def is_storable(design: Design) -> bool:
    """Whether the commands write it: there is a gain with a verdict, good or bad."""
    return design.verdict is not None


def falls_short(verdict: str | None, require_proof: bool) -> bool:
    return verdict == "violated" or require_proof and verdict == "checked"


def misses_a_limit(requirements: Iterable[Mapping[str, Any]]) -> bool:
    return not all(row["met"] for row in requirements)


def exit_status(design: Design, require_proof: bool = False) -> Exit:
    if falls_short(design.verdict, require_proof) or design.verdict and misses_a_limit(design.requirements):
        return Exit.VIOLATED
    return {"solved": Exit.DONE, "infeasible": Exit.INFEASIBLE, "failed": Exit.BREAKDOWN}[design.status]


def files_of(design: Design, output: str, fingerprint: str | None = None) -> dict[str, str]:
    """The text of each file, by name. design.json comes last, so that a folder which has it is complete."""
    spec, controller, points = design.spec, controller_of(design), table_points(design.spec)
    P = np.full((len(points), *[controller.states] * 2), np.nan) if controller.Y is None else design.lyapunov(points)
    tables = {
        "gains.csv": matrix_csv(spec, points, controller_matrices(controller, points)),
        "lyapunov.csv": matrix_csv(spec, points, {"P": P}),
    }
    extra = {"tables": {name: store.digest(text) for name, text in tables.items()}, "fingerprint": fingerprint}
    return tables | {store.FILE: store.encode(design.summary() | {"output": output}, spec, controller, extra)}


def under_spec(design: Design, spec: Spec | None) -> Design:
    """A stored design under another spec's schedules, starts and limits, on which its safe region depends.

    That spec must have the same plant; with None, the design has no region.
    """
    controller, found = controller_of(design), design._assessment
    if spec is None:
        return replace(design, _assessment=replace(found, region=None))
    own = zip(design.spec.parameters, spec.parameters, strict=True)
    parameters = tuple(replace(stored, schedule=given.schedule) for stored, given in own)
    merged = replace(design.spec, parameters=parameters, simulate=spec.simulate)
    region = None
    if found.sampled_alpha is not None:  # then it rests on a certificate for the loop between the samples
        with one_thread():
            region = judge(merged, controller, Log()).assessment.region if has_safe_set(merged) else None
    elif found.verdict in ("proved", "checked"):
        region = safe_region(merged, controller, found.verdict == "proved")
    return replace(design, spec=merged, _assessment=replace(found, region=region))


def _with_warnings(notes: tuple[str, ...], assessment: Assessment, spec: Spec) -> tuple[str, ...]:
    return with_reference_warnings(with_warnings(notes, assessment, spec), assessment)


def _in_words(assessment: Assessment, spec: Spec) -> Assessment:
    """The assessment with its finding as the reason, since that says more than any other."""
    return replace(assessment, reason=explain(assessment.finding, spec)) if assessment.finding else assessment


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def one_thread() -> AbstractContextManager[Any]:
    """A context in which the BLAS has one thread.

    NumPy, SciPy and CVXOPT each bring a BLAS; their pools fight, and one thread also makes results repeatable.
    """
    return _thread_pools().limit(limits=1)


def load_spec(source: str | PathLike[str] | Mapping[str, Any] | Systems, settings: Iterable[str] = ()) -> Spec:
    """Read a spec from a YAML file, or from a dict whose matrices may be lists, NumPy arrays or SymPy matrices.

    A python-control StateSpace, or a list of (point, system) pairs, may be the source or a dict's key `plant`.
    `settings` are applied on top, each like "design.order=3". Bad input raises InputError.
    """
    if isinstance(source, str | PathLike):
        return read_file(Path(source), settings)
    data = source if isinstance(source, Mapping) else {"plant": source}
    return read_data(with_plant_written_out(data) if "plant" in data else data, settings)


def synthesize(spec: Spec | Mapping[str, Any] | Systems, progress: Callable[[str], None] | None = None) -> Design:
    """Design or tune a controller, or judge the spec's own. `progress` is called with a few words at each step."""
    read, log = spec if isinstance(spec, Spec) else load_spec(spec), Log(progress) if progress else Log()
    with one_thread():
        return design_of(tune(read, log) if read.tunable else settle(read, read.given, log), log)


def design_of(judgement: Judgement, log: Log) -> Design:
    """A judgement on a spec, with its obstacle, finding and remarks put into words."""
    attempt, assessment, spec = judgement.attempt, judgement.assessment, judgement.attempt.problem
    assert isinstance(spec, Spec)
    if attempt.obstacle:
        assessment = replace(assessment, reason=reason_for(attempt.obstacle, spec, attempt.controller))
    assessment = _in_words(assessment, spec)
    notes = _with_warnings(tuple(note_for(remark, spec) for remark in attempt.remarks), assessment, spec)
    return Design(spec, attempt.status, attempt.objective, attempt.controller, assessment, log.seconds, notes)


def load(folder: str | PathLike[str], verify: bool = False) -> Design:
    """Open a stored design. With `verify`, or if the file was altered, the proof is redone from its numbers."""
    stored = store.decode(store.locate(Path(folder)))
    record, spec, controller = stored.record, stored.spec, stored.controller
    notes, seconds = tuple(record.get("notes") or ()), record.get("seconds") or {}
    design = Design(spec, record["status"], record.get("objective"), controller, stored.assessment, seconds, notes)
    if record.get("checksum") != store.checksum(record):
        design = replace(design, objective=None, notes=(*notes, ALTERED))
    elif not verify:
        return design
    log, witness = Log(), stored.assessment.witness
    with one_thread(), np.errstate(all="ignore"):
        suspects = controller.held(spec.point(witness)[None]) if witness else None
        assessment = judge(spec, controller, log, suspects=suspects).assessment
    status = (
        "infeasible" if controller.Y is None and not spec.tuned else design.status if assessment.verdict else "failed"
    )
    assessment = assessment if assessment.verdict else replace(assessment, reason="The gain has no certificate.")
    assessment = _in_words(assessment, spec)
    notes, seconds = _with_warnings(design.notes, assessment, spec), seconds | {"verify": log.seconds["verify"]}
    verified = replace(design, status=status, _assessment=assessment, seconds=seconds, notes=notes)
    return _with_true_bound(verified)


def _with_true_bound(design: Design) -> Design:
    """The design with a stored objective replaced, if it is called a bound and is below the cost."""
    stored, cost = design.objective, design.expected_cost
    if not states_bound(design.spec) or stored is None or cost is None or stored >= cost * (1 - _SAME_FIGURE):
        return design
    if design.verdict not in ("proved", "checked"):
        return design
    return replace(design, objective=design.cost_bound, notes=(*design.notes, _FALSE_BOUND.format(stored)))
