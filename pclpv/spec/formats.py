"""Which releases can read a spec, by the format of design.json that they introduced."""

from pclpv.spec import Spec

_KEYS_OF_FORMAT_3 = {"lookup", "controller", "tune", "require", "form", "jitter", "controller_order", "slew", "u0"}


def oldest_format(spec: Spec) -> int:
    """The oldest format whose reader knows every key of the spec, and their combination."""
    document = spec.document
    keys = {*document, *document["design"], *document["simulate"]}
    is_on_clock = bool(spec.dt or spec.design.sample_time)
    is_gain = spec.plant.measures_state and not (spec.given and spec.given.A.size)
    trims = document["trim"].values() if isinstance(document.get("trim"), dict) else ()
    has_solved_trim = any(isinstance(value, dict) and "near" in value for value in trims)
    is_dynamic_on_clock = is_on_clock and (not is_gain or spec.weights)
    if keys & _KEYS_OF_FORMAT_3 or spec.tuned or spec.measured_disturbances or has_solved_trim or is_dynamic_on_clock:
        return 3
    return 1 if is_gain and spec.plant is spec.physical and not is_on_clock else 2
