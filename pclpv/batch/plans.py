"""The two kinds of batch, a list of spec files and a sweep of one, and how a batch is run."""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, product
from pathlib import Path
from typing import Any

from pclpv.base import limits
from pclpv.base.errors import Exit, InputError, Place, describe_os_error, shorten
from pclpv.base.files import as_typed, safe_name
from pclpv.batch import folders
from pclpv.batch.jobs import Job, Result, failure
from pclpv.results import store
from pclpv.spec import Spec
from pclpv.spec.reader import build_spec, read_file, read_tree
from pclpv.spec.syntax.yaml_text import override

Runner = Callable[[Iterable[Job]], Iterator[tuple[Job, Result]]]


@dataclass(frozen=True)
class Item:
    """A job, or why there is none. `labels` are added to its row."""

    work: Job | Result
    source: Path
    labels: dict[str, Any] = field(default_factory=dict)


def file_items(
    paths: Sequence[Path], settings: Sequence[str], parent: Path, folder: Path | None = None
) -> Iterator[Item]:
    """Each design goes under `parent`; a lone one may be given its `folder`."""
    taken: set[str] = set()
    for path in paths:
        work: Job | Result
        try:
            spec = read_file(path, map(as_typed, settings))
            work = Job.of(spec, str(folder or folders.folder_for(spec.name, path, parent, taken)))
        except InputError as error:
            work = failure(path.stem, str(error), Exit.BAD_INPUT)
        except OSError as error:
            work = failure(path.stem, describe_os_error(error), Exit.SYSTEM)
        yield Item(work, path, {"source": str(path)})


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
        """If no combination is valid, the spec or a key is at fault, and that is an error rather than rows."""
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
    """At the commas outside brackets."""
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


def run_batch(items: Iterable[Item], runner: Runner, fresh: bool, advance: Callable[[], None]) -> Iterator[Result]:
    """Yields results in the items' order. Files are written as soon as a job ends, whatever its turn."""
    running: dict[str, tuple[int, Item]] = {}
    ready: dict[int, Result] = {}

    def settle(number: int, item: Item, result: Result, reused: bool) -> None:
        ready[number] = Result(result.row | item.labels | {"reused": reused, "exit": int(result.exit)}, result.exit)
        advance()

    def jobs() -> Iterator[Job]:
        for number, item in enumerate(items):
            if isinstance(item.work, Result):
                settle(number, item, item.work, False)
            elif stored := None if fresh else folders.finished(item.work):
                settle(number, item, stored, True)
            else:
                running[item.work.output] = number, item
                yield item.work

    turn = 0
    for job, result in runner(jobs()):
        number, item = running.pop(job.output)
        try:
            result = folders.keep(job, result, item.source)
        except OSError as error:
            result = failure(result.row["name"], describe_os_error(error), Exit.SYSTEM)
        settle(number, item, result, False)
        while turn in ready:
            yield ready.pop(turn)
            turn += 1
    yield from (ready[number] for number in sorted(ready))
