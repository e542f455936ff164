"""A spec's model as text: the matrices that came out of its formulas, and its trim."""

import warnings
from pathlib import Path
from typing import Any

from pclpv.base.errors import Place
from pclpv.model.plant import MATRICES, PLANT
from pclpv.spec import Spec
from pclpv.spec.formulas.symbolic import text_of
from pclpv.spec.reader import Reading
from pclpv.spec.syntax.python_data import from_python


def formulas_of(spec: Spec) -> tuple[dict[str, list[list[str]]], dict[str, str]]:
    """The physical matrices that are not tabulated, and the trim by state and input. Numbers have six digits."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # they were shown when the spec was first read
        reading = Reading(from_python(spec.document, Place()), spec.name, Path())

    def text(node: Any) -> str:
        return text_of(reading.scope.parse(node).symbolic)

    entries, trim = reading.physical.entries, reading.physical.trim_formulas
    entries = {name: rows for name, rows in entries.items() if name in PLANT or not spec.tunable}  # it has no value yet
    matrices = {name: [[text(node) for node in row] for row in entries[name]] for name in MATRICES if name in entries}
    return matrices, {name: text_of(trim[name]) for name in spec.states + spec.inputs}
