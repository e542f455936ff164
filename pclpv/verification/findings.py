"""What failed, where and by how much. The sentences are in `pclpv.wording.findings`."""

from dataclasses import dataclass, field

from pclpv.base.arrays import Array
from pclpv.requirements.poles import PoleRequirement


@dataclass(frozen=True)
class Finding:
    """Something wrong at a point. `other_sign_is_stable` marks a given gain that seems meant for u = −K x."""

    point: Array
    other_sign_is_stable: bool = field(default=False, kw_only=True)


@dataclass(frozen=True)
class PoleOutside(Finding):
    """A frozen pole has this value of a figure, which is past the limit. It is infinite if the gain is."""

    requirement: PoleRequirement
    value: float
    lyapunov_is_indefinite: bool = False


@dataclass(frozen=True)
class PoleOnLimit(Finding):
    """A frozen pole cannot be told from its limit. That violates nothing, but leaves a certificate no margin."""

    doubt: float = 0.0


@dataclass(frozen=True)
class MaybeUnreal(Finding):
    """An entry was neither shown to be real near the point, nor found not to be."""


@dataclass(frozen=True)
class UnprovedTrim(Finding):
    """The trim is known to be an equilibrium only where it was tried."""


@dataclass(frozen=True)
class IndefiniteLyapunov(Finding):
    eigenvalue: float


@dataclass(frozen=True)
class WeakDecay(Finding):
    """The frozen loop is fine, but the certificate supports only this α."""

    alpha: float


@dataclass(frozen=True)
class BrokenCondition(Finding):
    """Any other inequality of the certificate. `excess` is a share of its typical size."""

    condition: str
    excess: float


@dataclass(frozen=True)
class UnstableInterval(Finding):
    """The frozen loop is unstable if every interval between samples is this one, which the jitter allows."""

    interval: float
    radius: float
