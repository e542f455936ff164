"""Why there is no design, and what the user should know of one, as data. `pclpv.wording` has the sentences."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from pclpv.verification.findings import PoleOutside

Point = tuple[float, ...]
Progress = Callable[[str], None]  # is told in a few words what is being done


class NoSolution(Exception):
    """The solver returned no point that satisfies the conditions."""


@contextmanager
def breakdown_as_no_solution() -> Iterator[None]:
    """Turns a failure of the arithmetic into NoSolution. Numbers that are not finite pass without a warning."""
    try:
        with np.errstate(all="ignore"):
            yield
    except (np.linalg.LinAlgError, ArithmeticError) as error:
        raise NoSolution from error
    except ValueError as error:
        if "infs or NaNs" not in str(error):  # how SciPy refuses such numbers
            raise
        raise NoSolution from error


@dataclass(frozen=True)
class Obstacle:
    """Why there is no design."""

    status = "infeasible"
    holds_at_every_order = False


@dataclass(frozen=True)
class StuckMode(Obstacle):
    """A frozen pole that is too slow, and that no input moves or no sensor sees."""

    point: Point
    real_part: float
    is_stable: bool
    unseen: bool = False
    is_aliased: bool = False  # the continuous plant is fine, and the period is to blame

    holds_at_every_order = True


@dataclass(frozen=True)
class FixedPole(Obstacle):
    """A frozen pole outside its region, in a loop that has nothing left to design."""

    found: PoleOutside

    holds_at_every_order = True


@dataclass(frozen=True)
class NoCertificate(Obstacle):
    """The duals show that no certificate of this form has a margin."""


@dataclass(frozen=True)
class JitterNotCovered(Obstacle):
    """The loop holds at its period, and no certificate was found for intervals that vary."""


@dataclass(frozen=True)
class Uncovered(Obstacle):
    """Only this share of each start can be covered. The limit is that of an input or of a parameter's range."""

    share: float
    limit: str
    is_input: bool


@dataclass(frozen=True)
class MaybeUncovered(Uncovered):
    """Not all starts can be covered, under limits that were drawn tighter than the user's by enough to matter."""

    status = "failed"


@dataclass(frozen=True)
class Breakdown(Obstacle):
    """The solver failed, and nothing is known. `stiffness` is set if it is past what was tested."""

    stiffness: float | None = None
    is_aliased: bool = False  # the samples cannot tell two poles apart, which is the likely cause

    status = "failed"


@dataclass(frozen=True)
class NotStabilised(Obstacle):
    """Tuning found no controller whose frozen loops all decay as asked. The best one has this pole."""

    point: Point
    real_part: float

    status = "failed"


@dataclass(frozen=True)
class NotCertified(Obstacle):
    """Tuning found no controller that has a certificate."""

    status = "failed"


@dataclass(frozen=True)
class Remark:
    """Something that the user should know of a design."""

    pass


@dataclass(frozen=True)
class IdleIntegrator(Remark):
    """Nothing that was asked of a tuned controller needs its integrator to act."""


@dataclass(frozen=True)
class ModestMargin(Remark):
    """Tuning gave up some of the objective for this disk margin, which was not asked for."""

    margin: float


@dataclass(frozen=True)
class FellBack(Remark):
    """The structured solver failed, and PICOS was used."""


@dataclass(frozen=True)
class Slower(Remark):
    """On a clock, the decay rate of a continuous design is not proved."""

    alpha: float


@dataclass(frozen=True)
class NoRates(Remark):
    """The method could use rates, and there are none."""


@dataclass(frozen=True)
class RoughExpectations(Remark):
    error: float


@dataclass(frozen=True)
class TailIgnored(Remark):
    """The Galerkin LMI over the whole law could not be met, and the design is for the range alone."""


@dataclass(frozen=True)
class Unsettled(Remark):
    """The objective may be this far above the optimum, relatively."""

    doubt: float


@dataclass(frozen=True)
class NoBound(Remark):
    """The certificate shows the decay, but no bound on the cost could be verified from it."""


@dataclass(frozen=True)
class NotCovered(Remark):
    """The design was to cover the starts, and the verified level set does not."""


@dataclass(frozen=True)
class FrozenDesignTaken(Remark):
    """A gain from frozen equations, with its own certificate, did better than the solver."""

    is_open_loop: bool


@dataclass(frozen=True)
class OrderUnsettled(Remark):
    order: int
    too_large: bool = False
    law_limit: str = ""


@dataclass(frozen=True)
class FarFromOptimum(Remark):
    """No usable controller was found within this share of the least norm."""

    share: float


@dataclass(frozen=True)
class FastPole(Remark):
    point: Point
    frequency: float


@dataclass(frozen=True)
class Regularised(Remark):
    """The design assumed the noise on sensors, or the weight on inputs, that the plant lacks: a share of the signal."""

    sensors: bool
    inputs: bool
    share: float


@dataclass(frozen=True)
class StillLoose(Remark):
    """Assuming less than a singular problem's design did may lower the objective, but gave no usable controller."""


@dataclass(frozen=True)
class Slowed(Remark):
    """The controller's fastest pole was lowered from this frequency, for this share of the objective."""

    frequency: float
    price: float


@dataclass(frozen=True)
class VeryStiff(Remark):
    stiffness: float


@dataclass
class Log:
    """What a synthesis reports besides its result."""

    progress: Progress = lambda _: None
    seconds: dict[str, float] = field(default_factory=lambda: {"assemble": 0.0, "solve": 0.0, "verify": 0.0})
    remarks: list[Remark] = field(default_factory=list)

    @contextmanager
    def timing(self, phase: str) -> Iterator[None]:
        start = time.perf_counter()
        try:
            yield
        finally:
            self.seconds[phase] += time.perf_counter() - start

    def remark(self, *remarks: Remark) -> None:
        self.remarks += [remark for remark in dict.fromkeys(remarks) if remark not in self.remarks]

    def aside(self, prefix: str = "") -> "Log":
        """A log for a try whose remarks count only if the try is kept."""
        return Log(lambda text: self.progress(f"{prefix}{text}"), self.seconds)
