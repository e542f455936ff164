"""Whether a value read from JSON has the type that an annotation gives it."""

import sys
from dataclasses import MISSING, fields, is_dataclass
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin, get_type_hints

_WORDS = {float: "a number", int: "a whole number", str: "text", bool: "true or false", NoneType: "null"}


def has_type(value: Any, hint: Any) -> bool:
    """Whether the value has the type. A dataclass stands for an object, and 1.0 and 1 are the same."""
    kind, parts = get_origin(hint) or hint, get_args(hint)
    if kind in (Union, UnionType):
        return any(has_type(value, part) for part in parts)
    if kind is Literal:
        return value in parts
    if kind in (list, tuple):
        return isinstance(value, list) and all(has_type(item, parts[0]) for item in value)
    if kind is dict:
        return isinstance(value, dict) and all(has_type(item, parts[1]) for item in value.values())
    if is_dataclass(kind):
        return isinstance(value, dict) and _has_fields(value, kind)
    if kind in (int, float):
        return type(value) in (int, float) and abs(value) <= sys.float_info.max and (kind is float or value % 1 == 0)
    return kind is Any or type(value) is kind


def _has_fields(value: dict[str, Any], kind: Any) -> bool:
    hints = get_type_hints(kind)
    required = {each.name for each in fields(kind) if each.default is MISSING and each.default_factory is MISSING}
    return required <= value.keys() <= hints.keys() and all(has_type(value[key], hints[key]) for key in value)


def in_words(hint: Any) -> str:
    kind, parts = get_origin(hint) or hint, get_args(hint)
    if kind in (Union, UnionType):
        return " or ".join(map(in_words, parts))
    if kind is Literal:
        return f"one of {', '.join(parts)}"
    if kind in (list, tuple, dict):
        return f"{'an object' if kind is dict else 'a list'} whose items are each {in_words(parts[kind is dict])}"
    if is_dataclass(kind):
        return f"an object with valid {', '.join(each.name for each in fields(kind))}"
    return _WORDS.get(kind, "any value")
