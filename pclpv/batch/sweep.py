"""A sweep: one spec with every combination of some values."""

import math
import re
from collections.abc import Iterator, Sequence
from itertools import chain, product
from pathlib import Path

from pclpv.base import limits
from pclpv.base.errors import Exit, InputError, Place, shorten
from pclpv.base.files import as_typed, safe_name
from pclpv.batch.jobs import Job, Result, failure
from pclpv.batch.plans import Item
from pclpv.results import store
from pclpv.spec import Spec
from pclpv.spec.reader import build_spec, read_tree
from pclpv.spec.syntax.yaml_text import override


class Sweep:
    def __init__(self, path: Path, settings: Sequence[str], varied: Sequence[str]) -> None:
        self.values: dict[str, list[str]] = {}
        for text in map(as_typed, varied):
            key, _, listed = (part.strip() for part in text.partition("="))
            values = list(dict.fromkeys(_split(listed)))
            if not key or not values:
                raise Place("--vary").error(
                    f"{shorten(text)} is not KEY=V1,V2", "Write it like --vary design.order=1,2,3."
                )
            if self.values.setdefault(key, values) is not values:
                raise Place("--vary", None, key).error("the key is varied twice", "List all its values at once.")
        self.count = math.prod(map(len, self.values.values()))
        if self.count > limits.SWEEP:
            raise Place("--vary").error(
                f"there are {self.count:,} combinations and the limit is {limits.SWEEP:,}",
                "Vary fewer keys or values, or split the sweep.",
            )
        self.path, self.tree = path, read_tree(path, map(as_typed, settings))
        self.name = self._first_valid().name

    def _combinations(self) -> Iterator[dict[str, str]]:
        return (dict(zip(self.values, chosen, strict=True)) for chosen in product(*self.values.values()))

    def _spec(self, chosen: dict[str, str]) -> Spec:
        tree = self.tree
        for key, value in chosen.items():
            tree = override(tree, f"{key}={value}", "--vary")
        return build_spec(tree, self.path.stem, self.path.parent)

    def _outcome(self, chosen: dict[str, str]) -> Spec | InputError:
        try:
            return self._spec(chosen)
        except InputError as error:
            return error

    def _first_valid(self) -> Spec:
        """A valid combination's spec. If there is none, the spec or a key is at fault, and that is an error."""
        longest = max(map(len, self.values.values()))
        each_value_once = ({key: row[k % len(row)] for key, row in self.values.items()} for k in range(longest))
        errors: dict[Place, InputError] = {}
        for chosen in chain(each_value_once, self._combinations()):
            outcome = self._outcome(chosen)
            if isinstance(outcome, Spec):
                return outcome
            if errors.setdefault(outcome.place, outcome) is outcome and self._no_value_mends(chosen, outcome):
                raise outcome
        raise next(iter(errors.values()))

    def _no_value_mends(self, chosen: dict[str, str], error: InputError) -> bool:
        """Whether every change of one value leaves this very error, or hides it behind an error in that value."""
        deciding = self.values
        if error.cause.startswith("unknown key"):  # only a law's name or a whole section can change which are known
            deciding = {
                key: values
                for key, values in self.values.items()
                if key.endswith(".distribution") or error.place.key.startswith(f"{key}.")
            }
        for key, values in deciding.items():
            for value in values:
                other = self._outcome(chosen | {key: value})
                if isinstance(other, Spec):
                    return False
                if str(other) != str(error) and (other.place.key != key or other.place == error.place):
                    return False
        return True

    def items(self, folder: Path) -> Iterator[Item]:
        for chosen in self._combinations():
            # Named by its values rather than its position, so a longer sweep reuses the designs of a shorter one.
            label = safe_name("_".join(f"{key.split('.')[-1]}={value}" for key, value in sorted(chosen.items())))
            output = folder / f"{label}-{store.digest(repr(sorted(chosen.items())))[:8]}"
            work: Job | Result
            try:
                work = Job.of(self._spec(chosen), str(output))
            except InputError as error:
                work = failure(self.name, str(error), Exit.BAD_INPUT)
            yield Item(work, self.path, {key: _typed(value) for key, value in chosen.items()})


def _split(listed: str) -> list[str]:
    """The values between the commas that are outside brackets."""
    values, depth = [""], 0
    for character in listed:
        depth += (character in "([{") - (character in ")]}")
        if character == "," and not depth:
            values.append("")
        else:
            values[-1] += character
    return [value.strip() for value in values if value.strip()]


def _typed(value: str) -> int | float | str:
    if re.fullmatch(r"[-+]?\d{1,15}", value):
        return int(value)
    return float(value) if re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d\d?)?", value) else value
