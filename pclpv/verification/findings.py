"""What failed, where and by how much. The sentences are in `pclpv.wording.findings`."""

from dataclasses import dataclass, field

from pclpv.base.arrays import Array


@dataclass(frozen=True)
class Finding:
    """`other_sign_is_stable` marks a given gain that looks as if it was meant for u = −K x."""

    point: Array
    other_sign_is_stable: bool = field(default=False, kw_only=True)


@dataclass(frozen=True)
class SlowPole(Finding):
    """A frozen pole decays too slowly, or grows. The real part is infinite if the gain is."""

    real_part: float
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
class LowDamping(Finding):
    damping: float


@dataclass(frozen=True)
class HighFrequency(Finding):
    frequency: float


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
