"""Kinds of field. Each reads a value and states its own JSON Schema, so the two cannot drift apart."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from pclpv.base.errors import shorten, suggest
from pclpv.spec.formulas.layout import entries_of
from pclpv.spec.formulas.scope import Scope
from pclpv.spec.formulas.spelling import require_balance
from pclpv.spec.syntax.commas import warn_of_decimals
from pclpv.spec.syntax.nodes import Node

Schema = dict[str, Any]
FORMULA_SCHEMA: Schema = {"type": ["number", "string"]}
REQUIRED = object()


@dataclass(frozen=True)
class Kind:
    read: Callable[[Node, Scope], Any]
    schema: Schema


@dataclass(frozen=True)
class Field:
    kind: Kind
    help: str
    default: Any = None


Section = Mapping[str, Field]


def number(
    least: float = -math.inf, most: float = math.inf, *, exclusive: bool = False, whole: bool = False, hint: str = ""
) -> Kind:
    """A constant formula between two bounds."""
    bounds = [
        f"{words[exclusive]} {bound:,.10g}"
        for bound, words in ((least, ("at least", "above")), (most, ("at most", "below")))
        if math.isfinite(bound)
    ]

    def read(node: Node, scope: Scope) -> float:
        _require_bare(node)
        value = scope.number(node)
        if not (least < value < most if exclusive else least <= value <= most) or whole and not value.is_integer():
            wanted = f"{'a whole' if whole else 'a'} number {' and '.join(bounds)}"
            raise node.error(f"{value:,.10g} is not allowed", f"Use {wanted}. {hint}".rstrip())
        return int(value) if whole else value

    schema: Schema = {"type": ["integer" if whole else "number", "string"]}
    keywords = ("exclusiveMinimum", "exclusiveMaximum") if exclusive else ("minimum", "maximum")
    schema |= {keyword: bound for keyword, bound in zip(keywords, (least, most), strict=True) if math.isfinite(bound)}
    return Kind(read, schema)


def _require_bare(node: Node) -> None:
    """Raises for a number with a unit or a comparison, which the parser of formulas would explain badly."""
    text = node.value.strip() if isinstance(node.value, str) else ""
    if re.fullmatch(r"[\d.]+\s*([mµu]?s|secs?|seconds?|min|samples?|k?Hz|rad/s|%)", text):
        remedy = "Write the number alone, in the unit of the key; times are in the plant's own unit."
        raise node.error(f"{shorten(text)} has a unit", remedy)
    if re.match(r"[<>≤≥]", text):
        raise node.error(f"{shorten(text)} is a comparison", "Write the number alone.")


def plain_word(word: str) -> str:
    """A word without its case and separators: `Rate_Bounded` is `ratebounded`."""
    return re.sub(r"[\s_-]", "", word.lower())


def spellings(words: list[str]) -> Schema:
    """The words for completion, and a pattern that accepts whatever `plain_word` maps to one of them."""
    patterns = (r"[\s_-]*".join(f"[{c}{c.upper()}]" for c in plain_word(word)) for word in words)
    return {"anyOf": [{"enum": words}, {"type": "string", "pattern": f"^({'|'.join(patterns)})$"}]}


def choice(*words: str) -> Kind:
    def read(node: Node, _: Scope) -> str:
        text = node.text(f"one of {', '.join(words)}")
        for word in words:
            if plain_word(word) == plain_word(text):
                return word
        raise node.error(
            f"unknown value {shorten(text)}",
            f"{suggest(text, words, ' ').strip()} The choices are {', '.join(words)}.".strip(),
        )

    return Kind(read, spellings(list(words)))


def or_word(kind: Kind, word: str) -> Kind:
    def read(node: Node, scope: Scope) -> Any:
        return word if isinstance(node.value, str) and plain_word(node.value) == word else kind.read(node, scope)

    return Kind(read, {"anyOf": [{"const": word}, kind.schema]})


def with_unit(kind: Kind, unit: str) -> Kind:
    """A number that may be followed by its own unit, as in `6 dB`."""
    spelt = {"degrees": "degrees?|deg|°"}.get(unit, re.escape(unit))
    pattern = re.compile(rf"([\d.]+)\s*(?:{spelt})", re.IGNORECASE)

    def read(node: Node, scope: Scope) -> Any:
        written = pattern.fullmatch(node.value.strip()) if isinstance(node.value, str) else None
        return kind.read(replace(node, value=written[1]) if written else node, scope)

    return Kind(read, kind.schema)


def list_of(kind: Kind) -> Kind:
    def read(node: Node, scope: Scope) -> list[Any]:
        values = [] if node.value == [] else [kind.read(entry, scope) for entry in entries_of(node)]
        if len(values) > 2:  # a pair such as [0,5] is too common to doubt
            warn_of_decimals(node, f"read as {len(values)} values")
        return values

    return Kind(read, {"anyOf": [kind.schema, {"type": "array", "items": kind.schema}]})


def _read_boolean(node: Node, _: Scope) -> bool:
    word = node.text("true or false").lower()
    if word not in ("true", "yes", "on", "y", "1", "false", "no", "off", "n", "0"):
        raise node.error(f"{shorten(word)} is neither true nor false", "Write true or false.")
    return word in ("true", "yes", "on", "y", "1")


def later(schema: Schema) -> Kind:
    """A value whose meaning depends on other fields; its node is passed on."""
    return Kind(lambda node, _: node, schema)


BOOLEAN = Kind(_read_boolean, {"type": ["boolean", "string"]})
TEXT = Kind(lambda node, _: node.text("some text"), {"type": ["string", "number"]})
FORMULA = later(FORMULA_SCHEMA)
_ROW = {"type": "array", "items": FORMULA_SCHEMA}
MATRIX = later({"anyOf": [FORMULA_SCHEMA, _ROW, {"type": "array", "items": _ROW}]})


def given_fields(node: Node, section: Section, elsewhere: Mapping[str, str] | None = None) -> dict[str, Node]:
    """The section's keys that have a value. `elsewhere` gives the right home of keys that are often misplaced."""
    items = node.mapping(f"{{{next(iter(section))}: ...}}")
    for item in items.values():
        require_balance(item)
    for key, item in items.items():
        if key in section:
            continue
        if ":" in key:
            remedy = "Put a space after the colon."
        elif item.value is None and key[:1].isdigit():
            remedy = "Write decimals with a point: YAML starts a new key at a comma."
        elif key in (elsewhere or {}):
            remedy = f"It belongs under {(elsewhere or {})[key]}; check the indentation, or the dots of a setting."
        elif key.lower() in ("dt", "ts", "sample_time"):
            remedy = "Write dt for a discrete plant, or design.sample_time for a continuous one on a clock."
        else:
            remedy = suggest(key, section)
        raise item.error(f"unknown key {shorten(key)}", remedy)
    for key, field in section.items():
        if field.default is REQUIRED and (key not in items or items[key].value is None):
            place = replace(node.place, key=f"{node.place.key}.{key}".lstrip("."))
            raise place.error(f"'{key}' is missing", f"Add it: {field.help[0].lower()}{field.help[1:]}")
    return {key: item for key, item in items.items() if item.value is not None}


def read_section(
    node: Node, section: Section, scope: Scope, elsewhere: Mapping[str, str] | None = None
) -> dict[str, Any]:
    given = given_fields(node, section, elsewhere)
    return {
        key: field.kind.read(given[key], scope) if key in given else field.default for key, field in section.items()
    }


def section_schema(section: Section, nullable: bool = True) -> Schema:
    properties = {}
    for key, field in section.items():
        required = field.default is REQUIRED
        schema = field.kind.schema if required else {"anyOf": [field.kind.schema, {"type": "null"}]}
        default = {} if required or field.default is None else {"default": field.default}
        properties[key] = {"description": field.help, **default, **schema}
    return {
        "type": ["object", "null"] if nullable else "object",
        "properties": properties,
        "required": [key for key, field in section.items() if field.default is REQUIRED],
        "additionalProperties": False,
    }
