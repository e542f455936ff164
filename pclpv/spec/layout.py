"""The ways in which people write vectors and matrices, reduced to rows of entries."""

import re
from dataclasses import replace

from pclpv.spec.formulas import MATRIX_HINT, require_balance, tidy
from pclpv.spec.nodes import Node

Rows = list[list[Node]]


def rows_of(node: Node, columns: int | None = None) -> Rows:
    """A matrix from nested lists, a flat list (one row), a scalar or MATLAB's notation.

    Knowing that there is one column settles whether `[1 -x]` is one entry or two.
    """
    if isinstance(node.value, str):
        rows = _matlab(node.text("a matrix"), node) if re.search(r"[\[;]", node.value) else [[node]]
    elif not isinstance(node.value, list) or not node.value:
        raise node.error(f"expected a matrix, found {node.kind()}", 'Write it like [[0, 1], [-1, 0]] or "[0 1; -1 0]".')
    elif all(isinstance(item.value, list) for item in node.value):
        rows = [_row(item, columns) for item in node.value]
    elif any(isinstance(item.value, list) for item in node.value):
        raise node.error("some rows are lists and some are not", "Put every row in its own [brackets].")
    else:
        texts = [item.text("a number or a formula") for item in node.value]
        # Unquoted MATLAB reaches us as a list that YAML cut at the commas.
        rows = _matlab(", ".join(texts), node) if any(";" in text for text in texts) else [_row(node, columns)]
    for number, row in enumerate(rows, 1):
        if len(row) != len(rows[0]) or not row:
            place = replace(row[0].place, key=node.place.key) if row else node.place
            raise place.error(
                f"row {number} has {len(row)} entries and row 1 has {len(rows[0])}", "Give every row the same length."
            )
    return rows


def entries_of(node: Node) -> list[Node]:
    """A vector, written as a row, a column or a scalar."""
    rows = rows_of(node)
    if len(rows) > 1 and len(rows[0]) > 1:
        raise node.error("expected a list of values, found a matrix", "Write it like [1, 2].")
    return [entry for row in rows for entry in row]


def _row(node: Node, columns: int | None) -> list[Node]:
    assert isinstance(node.value, list)
    for item in node.value:
        require_balance(item)
    if len(node.value) != 1 or columns == 1:
        return node.value
    pieces = _split_row(tidy(node.value[0].text("a number or a formula")))
    return node.value if len(pieces) == 1 else [Node(piece, node.value[0].place) for piece in pieces]


def _matlab(text: str, node: Node) -> Rows:
    text = re.sub(r"\.\.\.[^\S\n]*\n?", " ", tidy(text)).strip().rstrip(";").strip()
    text = re.sub(r"\]\s*[,;]?\s*\[", ";", text)
    if text.count("[") != text.count("]") or re.search(r"[\[\]]", body := text.strip("[] \n")):
        raise node.error("the matrix has a function, a transpose or stray brackets", MATRIX_HINT)
    lines = [line for line in re.split(r"[;\n]", body) if line.strip()] or [""]
    return [
        [
            Node(piece, replace(node.place, key=f"{node.place.key}[{i}][{j}]"))
            for j, piece in enumerate(_split_row(line), 1)
        ]
        for i, line in enumerate(lines, 1)
    ]


def _split_row(line: str) -> list[str]:
    """MATLAB's rule: outside brackets, `a -b` is two entries and `a - b` is one."""
    pieces, start, depth = [], 0, 0
    for match in re.finditer(r"[()]|\s*,\s*|(?<=[\w.)])\s+(?=[\w.(]|[-+]\S)", line):
        if match[0] in ("(", ")"):
            depth += 1 if match[0] == "(" else -1
        elif depth == 0:
            pieces.append(line[start : match.start()].strip())
            start = match.end()
    return [*pieces, line[start:].strip()] if line[start:].strip() else pieces
