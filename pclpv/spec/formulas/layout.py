"""The ways in which people write vectors and matrices, reduced to rows of entries."""

import re
from dataclasses import replace
from itertools import accumulate

from pclpv.base import limits
from pclpv.spec.formulas.spelling import MATRIX_HINT, require_balance, tidy
from pclpv.spec.syntax.commas import decimal_hint
from pclpv.spec.syntax.nodes import BETWEEN_ENTRIES, Node

Rows = list[list[Node]]


def is_literal(node: Node) -> bool:
    """Whether the text is a matrix in MATLAB's notation, rather than a formula that may contain some."""
    if not isinstance(node.value, str) or not re.search(r"[\[;]", node.value):
        return False
    outside = re.sub(r"\.\.\.|^[“‘](.*)[”’]$", r"\1", node.value.strip(), flags=re.DOTALL)
    while (fewer := re.sub(r"\[[^\[\]]*\]", "", outside)) != outside:
        outside = fewer
    return "[" not in node.value or not outside.strip(",; \n") or "[" in outside or "]" in outside


def rows_of(node: Node, columns: int | None = None) -> Rows:
    return require_rectangle(written_rows(node, columns), node)


def written_rows(node: Node, columns: int | None = None) -> Rows:
    """Rows of entries or blocks, from nested lists, a flat list (one row), a formula or MATLAB's notation.

    Knowing that there is one column settles whether `[1 -x]` is one entry or two.
    """
    if isinstance(node.value, str):
        rows = _matlab(node.text("a matrix"), node) if is_literal(node) else [[node]]
    elif not isinstance(node.value, list) or not node.value:
        raise node.error(f"expected a matrix, found {node.kind()}", 'Write it like [[0, 1], [-1, 0]] or "[0 1; -1 0]".')
    elif all(isinstance(item.value, list) for item in node.value):
        rows = [_row(item, columns) for item in node.value]
    elif any(isinstance(item.value, list) for item in node.value):
        raise node.error("some rows are lists and some are not", "Put every row in its own [brackets].")
    else:
        texts = [item.text("a number or a formula") for item in node.value]
        # Unquoted MATLAB reaches us as a list that YAML cut at the commas.
        whole = ", ".join(texts)
        rows = _matlab(whole, node) if ";" in whole or _has_a_row_per_line(whole) else [_row(node, columns)]
    if not all(rows):
        require_rectangle(rows, node)
    return rows


def _has_a_row_per_line(text: str) -> bool:
    """Whether the text has several lines of equally many entries. Unequal lines are one row that was wrapped."""
    lines = _split(tidy(text), r"\n") if "\n" in text else []
    return len(lines) > 1 and len({len(_split_row(line)) for line in lines}) == 1


def require_rectangle(rows: Rows, node: Node) -> Rows:
    for number, row in enumerate(rows, 1):
        if len(row) != len(rows[0]) or not row:
            place = replace(row[0].place, key=node.place.key) if row else node.place
            ends = ", and end each with ;" if ";" in str(node.plain()) else ""
            raise place.error(
                f"row {number} has {len(row)} entries and row 1 has {len(rows[0])}",
                f"Give every row the same length{ends}.{decimal_hint(node)}",
            )
    return rows


def entries_of(node: Node) -> list[Node]:
    """The entries of a vector, written as a row, a column or a scalar."""
    rows = rows_of(_on_one_line(node))
    if len(rows) > 1 and len(rows[0]) > 1:
        raise node.error("expected a list of values, found a matrix", f"Write it like [1, 2].{decimal_hint(node)}")
    return [entry for row in rows for entry in row]


def _on_one_line(node: Node) -> Node:
    if isinstance(node.value, list):
        return replace(node, value=[_on_one_line(item) for item in node.value])
    return replace(node, value=node.value.replace("\n", " ")) if isinstance(node.value, str) else node


def plain_rows(rows: Rows) -> list[list[str]]:
    """The rows as text that reads back the same. A lone entry such as `a -b` gets brackets, so as not to split."""
    texts = [[str(entry.value) for entry in row] for row in rows]
    return [[f"({row[0]})"] if len(row) == 1 < len(_split_row(tidy(row[0]))) else row for row in texts]


def _row(node: Node, columns: int | None) -> list[Node]:
    assert isinstance(node.value, list)
    for item in node.value:
        require_balance(item)
    if len(node.value) != 1 or columns == 1:
        return node.value
    pieces = _split_row(tidy(node.value[0].text("a number or a formula")))
    return node.value if len(pieces) == 1 else [Node(piece, node.value[0].place) for piece in pieces]


def _matlab(text: str, node: Node) -> Rows:
    """The rows of a matrix in MATLAB's notation, or in NumPy's."""
    text = re.sub(r"\.\.\.[^\S\n]*\n?", " ", tidy(text)).strip().rstrip(";").strip()
    depths = _depths(text) or [0]
    if depths[-1] or min(depths) < 0:
        raise node.error("the matrix has stray brackets", MATRIX_HINT)
    if max(depths) > limits.NESTING:
        raise node.error(f"the brackets nest more than {limits.NESTING} deep", "A matrix needs two levels.")
    while (inner := _inside(text)) is not None:
        text = inner
    if re.fullmatch(r"(\[[^\[\];]*\][\s,;]*)+", text):  # NumPy's way: each row in its own brackets
        text = re.sub(r"\]\s*[,;]?\s*\[", ";", text).strip("[],; \n")
    lines = [line for line in _split(text, r"[;\n]") if line] or [""]
    return [
        [
            Node(piece, replace(node.place, key=f"{node.place.key}[{i}][{j}]"))
            for j, piece in enumerate(_split_row(line), 1)
        ]
        for i, line in enumerate(lines, 1)
    ]


def _depths(text: str) -> list[int]:
    """How many square brackets are open after each character."""
    return list(accumulate((c == "[") - (c == "]") for c in text))


def _inside(text: str) -> str | None:
    """The text inside one pair of square brackets that encloses all of it, or None if there is no such pair."""
    return text[1:-1].strip() if len(text) > 1 and all(_depths(text)[:-1]) else None


def _split_row(line: str) -> list[str]:
    """The entries of a row, by MATLAB's rule: outside brackets, `a -b` is two entries and `a - b` is one."""
    return _split(line, r"\s*,\s*|" + BETWEEN_ENTRIES.format(r"\s+"))


def _split(text: str, separator: str) -> list[str]:
    pieces, start, depth = [], 0, 0
    for match in re.finditer(rf"[()\[\]]|{separator}", text):
        if match[0] in ("(", "[", ")", "]"):
            depth += 1 if match[0] in ("(", "[") else -1
        elif depth == 0:
            pieces.append(text[start : match.start()].strip())
            start = match.end()
    return [*pieces, text[start:].strip()] if text[start:].strip() else pieces
