"""What a verdict takes for granted about a trim that was solved for, or that the controller does not know."""

from pclpv.base.lists import series
from pclpv.model.methods import Varies
from pclpv.spec import Spec


def sampled_trim(spec: Spec) -> list[str]:
    if not (sampling := spec.trim.sampling):
        return []
    where = ", ".join(f"{spec.parameter_names[k]} = {sampling.at[k]:.6g}" for k in spec.trim.columns)
    errors = series(f"{error:.1g} in {name}" for name, error in sampling.errors.items())
    return [
        f"The trim was solved for at {sampling.points} points and is interpolated. That it is an equilibrium in "
        f"between is sampled, not proved: it is off by about {errors}, and the worst residual is "
        f"{sampling.residual:.2g}, in the equation of {sampling.state} at {where}."
    ]


def unknown_trim(spec: Spec) -> list[str]:
    if not spec.trim.assumed or spec.in_velocity_form:
        return []
    means = series(f"{spec.parameter_names[k]} = {mean:.6g}" for k, mean in spec.trim.assumed.items())
    said = (
        f"The controller uses the trim for {means}. The integrators make up the difference from the true one, "
        "and the claim measures them from where they then rest."
    )
    barred = [each.name for k, each in enumerate(spec.parameters) if each.measured and k not in spec.schedulable]
    return [f"{said} For that to hold, the gain is not scheduled on {series(barred, 'or')}." if barred else said]


def for_constant_values(spec: Spec, designs_gain: bool) -> str:
    """The settings that let Y depend on what the claim takes to be constant anyway, or nothing if it may already."""
    uses_rates = spec.method.varies is Varies.WITHIN_RATES
    usable = (spec.parameters[k] for k in spec.taken_as_constant if k in spec.schedulable or not designs_gain)
    names = [each.name for each in usable if not uses_rates or each.rate != (0.0, 0.0)]
    if not names or spec.method.is_baseline or not spec.varies:
        return ""
    settings = ["design.method=rate-bounded", *(f"parameters.{name}.rate=0" for name in names)]
    return (
        f"The claim is for constant {series(names)} anyway, but this certificate must also allow for motion. "
        f"To ask for no more than is claimed, add {' '.join(f'--set {each}' for each in settings)}."
    )
