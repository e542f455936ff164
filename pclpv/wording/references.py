"""What a search found at references away from the trim."""

from pclpv.verification.frozen.equilibria import ReferenceSearch
from pclpv.verification.verdict import Assessment

_OPENING = "The loop is unstable at the set point"


def searched_references(found: Assessment) -> list[str]:
    """Where the nonlinear loop was found stable at rest. It is not part of the proof."""
    if not found.references:
        return []
    spans = "; ".join(map(_span, found.references))
    alone = ", moving one reference at a time" if len(found.references) > 1 else ""
    return [f"A search of the other equilibria{alone}, which proves nothing, found the loop {spans}."]


def _span(search: ReferenceSearch) -> str:
    def ends(values: list[float]) -> str:
        return f"from {values[0]:.3g} to {values[1]:.3g}"

    if search.unstable is None:
        return f"stable for {search.name} {ends(search.searched)}"
    if not search.stable:
        return f"unstable at some {search.name} {ends(search.searched)}"
    return f"stable for {search.name} {ends(search.stable)} only, of those {ends(search.searched)}"


def with_reference_warnings(notes: tuple[str, ...], found: Assessment) -> tuple[str, ...]:
    """The notes, with a warning for each reference that has an unstable set point, in place of any earlier ones."""
    others = (note for note in notes if not note.startswith(_OPENING))
    return (*others, *(_warning(search) for search in found.references if search.unstable is not None))


def _warning(search: ReferenceSearch) -> str:
    where = "".join(f", {name} = {value:.4g}" for name, value in (search.at or {}).items())
    return (
        f"{_OPENING} {search.name} = {search.unstable:.4g}{where}, where a pole has the real part "
        f"{search.abscissa:.2g}; the verdict is about the trim alone. "
        "design.form: velocity designs for every set point."
    )
