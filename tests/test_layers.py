"""Imports follow the flow of data, in the order that docs/code.md lists."""

import ast
import re

from tests.support import ROOT

ORDER = re.findall(r"^\| `(\w+)(?:\.py|/)` \|", (ROOT / "docs/code.md").read_text("utf-8"), re.MULTILINE)
OWNERS = {
    "sympy": "spec",
    "yaml": "spec",
    "click": "cli",
    "rich": "cli",
    "picos": "lmi",
    "cvxopt": "lmi",
    "matplotlib": "output",
}


def test_imports_follow_the_flow():
    for path in (ROOT / "pclpv").rglob("*.py"):
        layer = path.relative_to(ROOT / "pclpv").parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text("utf-8"))) if not layer.startswith("__") else ():
            assert layer == "cli" or not (isinstance(node, ast.Name) and node.id == "print"), path
            if not isinstance(node, ast.Import | ast.ImportFrom):
                continue
            for alias in node.names:
                top, *rest = f"{getattr(node, 'module', '')}.{alias.name}".strip(".").split(".")
                assert OWNERS.get(top, layer) == layer, (path, top)
                assert top != "pclpv" or ORDER.index(rest[0]) <= ORDER.index(layer), (path, rest)
