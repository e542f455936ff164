"""The design methods, a row each."""

from dataclasses import dataclass
from enum import Enum, auto


class Where(Enum):
    """Where a method imposes its conditions."""

    RANGE = auto()  # on average, and with `enforce: everywhere` at every point
    DRAWS = auto()
    ORIGIN = auto()


class Varies(Enum):
    """With which parameters the Lyapunov matrix may vary, which decides the motion that is covered."""

    NEVER = auto()  # any motion
    WITHIN_RATES = auto()
    AS_IF_FROZEN = auto()  # constant parameters only


@dataclass(frozen=True)
class Method:
    where: Where
    varies: Varies
    order: int | None = None  # if the method fixes it
    weighted: bool = False  # the average has the weight ‖Φ‖², and so has the paper's Lyapunov matrix

    @property
    def is_baseline(self) -> bool:
        """Whether it is only there for comparison. Such a design is judged like the rest, and never repaired."""
        return self.where is not Where.RANGE


METHODS = {
    "theorem1": Method(Where.RANGE, Varies.NEVER),
    "theorem2": Method(Where.RANGE, Varies.NEVER, weighted=True),
    "rate-bounded": Method(Where.RANGE, Varies.WITHIN_RATES),
    "sampled": Method(Where.DRAWS, Varies.AS_IF_FROZEN, order=1),
    "lti": Method(Where.ORIGIN, Varies.NEVER, order=0),
}
