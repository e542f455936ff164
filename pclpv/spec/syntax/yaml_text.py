"""Nodes from YAML, in a file or in a setting on the command line."""

import io
import re
import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import yaml

from pclpv.base import limits
from pclpv.base.errors import InputError, Place, shorten
from pclpv.base.files import as_typed
from pclpv.spec.syntax.nodes import BETWEEN_ENTRIES, Node, Unspaced, child_key, too_deep

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_ODD_SPACES = str.maketrans(dict.fromkeys("\u00a0\u2009\u202f\u3000", " ") | dict.fromkeys("\u200b\u2060"))
_COUNTING_SECONDS = 3  # libyaml is quadratic in the nesting, which only the composer refuses


def _too_many(place: Place) -> InputError:
    return place.error(f"the spec has more than {limits.VALUES:,} values", "Move large matrices to a table.")


class _Hurried(io.StringIO):
    """A text stream that raises TimeoutError after a few seconds."""

    def __init__(self, text: str) -> None:
        super().__init__(text)
        self.deadline = time.process_time() + _COUNTING_SECONDS

    def read(self, size: int | None = -1, /) -> str:
        if time.process_time() > self.deadline:
            raise TimeoutError
        return super().read(size)


def _surely_too_many(text: str) -> bool:
    """Whether a quick count of the parser's events shows too many values. If in doubt, the composer decides."""
    if 2 * len(text) < limits.VALUES or not hasattr(_LOADER, "raw_parse"):
        return False
    try:
        events = _LOADER(_Hurried(text)).raw_parse()  # type: ignore[union-attr]
    except (yaml.YAMLError, TimeoutError, UnicodeError):
        return False
    # An event is a value, the end of a collection, or an edge of the stream or of a document.
    most_ends = sum(map(text.count, "[{:?")) + len(re.findall(r"-(?!\S)", text))
    most_edges = 4 + 2 * (text.count("---") + text.count("..."))
    if events - most_ends - most_edges > limits.VALUES:
        return True
    if events <= limits.VALUES:
        return False
    return sum(isinstance(event, yaml.NodeEvent) for event in yaml.parse(text, _LOADER)) > limits.VALUES


def from_yaml(text: str, file: str, key: str = "", numbered: bool = True) -> Node:
    """The tree of a YAML text. Its places start at `key`, and have line numbers if `numbered`."""
    typed, text = text, text.translate(_ODD_SPACES).expandtabs(4)
    if _surely_too_many(text):
        raise _too_many(Place(file, None, key))
    try:
        return _Composer(text, file, numbered).document(key)
    except yaml.MarkedYAMLError as error:
        # An unclosed bracket or quote is noticed late; the place to mend is where it opened.
        unclosed = error.context_mark and re.search("flow|quoted|simple key", error.context or "")
        mark = error.context_mark if unclosed else error.problem_mark
        line = mark.line + 1 if mark else None
        source = "".join(text.split("\n")[(line or 1) - 1 :][:1])
        nearby = re.match(r"\s*([\w.-]+):", source)
        place = Place(file, line if numbered else None, key or (nearby[1] if nearby else ""))
        if line and _mixes_tabs(typed.split("\n")[:line]):
            raise place.error(
                "this is not valid YAML: some lines are indented with a tab and others with spaces",
                "Replace each tab with spaces.",
            ) from None
        raise place.error(
            f"this is not valid YAML ({error.problem})",
            "Check the indentation and that brackets and quotes close. Quote a formula that starts with a sign and a "
            "space or contains a colon.",
        ) from None
    except yaml.reader.ReaderError:
        odd = re.search("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]", text)
        line = text.count("\n", 0, odd.start()) + 1 if odd else None
        raise Place(file, line, key).error("the text has a control character", "Remove it and save as UTF-8.") from None


def _mixes_tabs(lines: list[str]) -> bool:
    """Whether the last two filled lines are indented in different ways."""
    indents = [line[: -len(line.lstrip())] for line in lines if line.strip() and not line.lstrip().startswith("#")]
    return {" ", "\t"} <= set("".join(indents[-2:]))


def _follows_closely(event: Any, earlier: Any) -> bool:
    """Whether only a comma stands between two scalars."""
    if not isinstance(earlier, yaml.ScalarEvent) or not isinstance(event, yaml.ScalarEvent):
        return False
    end, start = earlier.end_mark, event.start_mark
    return bool(end and start and (end.line, end.column + 1) == (start.line, start.column))


class _Composer:
    """Builds nodes from the parser's events, within the limits on depth and size."""

    def __init__(self, text: str, file: str, numbered: bool) -> None:
        self.events: Iterator[Any] = yaml.parse(text, _LOADER)
        self.lines, self.file, self.numbered = text.split("\n"), file, numbered
        self.anchors: dict[str, tuple[Node, int, int]] = {}  # the node, its size and its height
        self.count = self.aliased = self.deepest = 0

    def document(self, key: str) -> Node:
        nodes = [
            self.node(next(self.events), key, 0) for event in self.events if isinstance(event, yaml.DocumentStartEvent)
        ]
        filled = [node for node in nodes if node.value is not None]
        if len(filled) > 1:
            raise filled[1].error("a second document starts here", "Keep one spec in each file.")
        return filled[0] if filled else Node(None, Place(self.file, None, key))

    def node(self, event: Any, key: str, depth: int) -> Node:
        place = Place(self.file, event.start_mark.line + 1 if self.numbered else None, key)
        if isinstance(event, yaml.AliasEvent):
            return self.alias(event.anchor or "", place, depth)
        if depth > limits.NESTING:
            raise too_deep(place)
        if getattr(event, "tag", None) and not re.fullmatch(
            r"!|tag:yaml.org,2002:(str|int|float|bool|seq|map)", event.tag
        ):
            raise place.error(f"the tag {shorten(event.tag)} is not supported", "Remove it; a spec holds plain values.")
        first, outer_deepest = self.count, self.deepest
        self.count, self.deepest = self.count + 1, depth
        if self.count > limits.VALUES:
            raise _too_many(place)
        value: Any
        if isinstance(event, yaml.ScalarEvent):
            value = None if not event.style and event.value in ("", "~", "null", "Null", "NULL") else event.value
            if value and (key.endswith("]") or "[" in value):
                value = self.with_row_ends(event)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = self.sequence(key, depth)
        else:
            value = self.mapping(key, depth)
        node = Node(value, place)
        if event.anchor:
            self.anchors[event.anchor] = node, self.count - first, self.deepest - depth
        self.deepest = max(self.deepest, outer_deepest)
        return node

    def with_row_ends(self, event: Any) -> str:
        """A scalar's text with the line breaks between entries, which YAML folds into spaces."""
        start, end = event.start_mark, event.end_mark
        if start.line == end.line or ";" in event.value:
            return event.value
        lines = self.lines[start.line : end.line + 1]
        source = "\n".join([*lines[:-1], lines[-1][: end.column]])[start.column :]
        source = source[1:-1] if event.style in ("'", '"') else source
        if source.split() != event.value.split() or event.style == "|":
            return event.value
        rows = re.split(BETWEEN_ENTRIES.format(r"(?<!\.\.\.) *\n\s*"), source)
        return "\n".join(" ".join(row.split()) for row in rows)

    def sequence(self, parent: str, depth: int) -> list[Node]:
        items: list[Node] = []
        earlier = None
        while not isinstance(event := next(self.events), yaml.SequenceEndEvent):
            item = self.node(event, f"{parent}[{len(items) + 1}]", depth + 1)
            items.append(Unspaced(item.value, item.place) if _follows_closely(event, earlier) else item)
            earlier = event
        return items

    def alias(self, anchor: str, place: Place, depth: int) -> Node:
        if anchor not in self.anchors:
            raise place.error(
                f"the alias *{anchor} has no finished anchor before it",
                f"Define &{anchor} above, or quote the value if the * is part of a formula.",
            )
        node, size, height = self.anchors[anchor]
        self.count, self.aliased = self.count + size, self.aliased + size
        self.deepest = max(self.deepest, depth + height)
        if self.deepest > limits.NESTING:
            raise too_deep(place)
        if self.aliased > limits.ALIASED_VALUES:
            raise place.error(
                f"aliases would expand to at least {self.aliased:,} values and the limit is {limits.ALIASED_VALUES:,}",
                "Use fewer nested aliases.",
            )
        return Node(node.value, place)

    def mapping(self, parent: str, depth: int) -> dict[str, Node]:
        items: dict[str, Node] = {}
        merged: dict[str, Node] = {}
        earlier: Any = None
        while not isinstance(event := next(self.events), yaml.MappingEndEvent):
            label = self.node(event, parent, depth + 1)
            key = label.text("a key")
            place = replace(label.place, key=child_key(parent, key))
            if _follows_closely(event, earlier):
                _refuse_decimal_comma(earlier.value, key, place)
            if key in items:
                raise place.error(f"the key is given twice, first on line {items[key].place.line}", "Remove one.")
            item = self.node(earlier := next(self.events), place.key, depth + 1)
            if key == "<<":
                for source in item.value if isinstance(item.value, list) else [item]:
                    merged = source.mapping("<<: *anchor") | merged
            else:
                items[key] = Node(item.value, place)
        return merged | items


def _refuse_decimal_comma(value: str, next_key: str, place: Place) -> None:
    whole, decimals = re.search(r"(?<![\w.])[0-9]+$", value), re.match("[0-9]+", next_key)
    if whole and decimals and value.count("(") == value.count(")"):
        raise place.error(
            f"YAML starts a new key at the comma of {whole[0]},{decimals[0]}",
            f"Write decimals with a point: {whole[0]}.{decimals[0]}.",
        )


def override(root: Node, setting: str, option: str = "--set") -> Node:
    """The tree with one `dotted.key=value` applied."""
    key, equals, text = (part.strip() for part in as_typed(setting).partition("="))
    if not equals or not all(key.split(".")) or key.count(".") > limits.NESTING:
        raise Place(option).error(f"{shorten(setting)} is not KEY=VALUE", f"Write it like {option} design.order=3.")

    def graft(node: Node, path: list[str]) -> Node:
        if not path:
            return from_yaml(text, option, key, numbered=False)
        if not isinstance(node.value, dict | None):
            raise Place(option, None, key).error(f"{node.place.key} has no keys", "Set its whole value instead.")
        items = dict(node.value or {})
        missing = Node(None, Place(option, None, child_key(node.place.key, path[0])))
        items[path[0]] = graft(items.get(path[0], missing), path[1:])
        return Node(items, node.place)

    return graft(root, key.split("."))
