"""The rules of docs/code.md: imports follow the flow of data, and few places know the kinds of clock and controller."""

import ast
import re

from tests.support import ROOT

MAP = (ROOT / "docs/code.md").read_text("utf-8")
ORDER = re.findall(r"^\| `(\w+)(?:\.py|/)` \|", MAP, re.MULTILINE)
CHOICES = MAP.partition("## Where the kinds differ")[2].partition("\n## ")[0]  # lists the files that choose by class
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


def values_tested(tree):
    """Each value whose truth the code tests, and each attribute that it compares with None."""

    def operands(node):
        if isinstance(node, ast.BoolOp):
            is_conversion = isinstance(node.values[-1], ast.Constant) and node.values[-1].value is None
            return [] if is_conversion else [each for value in node.values for each in operands(value)]
        if isinstance(node, ast.Compare):
            is_with_none = isinstance(node.ops[0], ast.Is | ast.IsNot)
            return [node.left] if is_with_none and isinstance(node.left, ast.Attribute) else []
        if isinstance(node, ast.UnaryOp | ast.NamedExpr):
            return operands(node.operand if isinstance(node, ast.UnaryOp) else node.value)
        return [node]

    for node in ast.walk(tree):
        tests = [node] if isinstance(node, ast.BoolOp) else [getattr(node, "test", None), *getattr(node, "ifs", ())]
        if isinstance(node, ast.Call) and name_of(node.func) == "bool":
            tests = node.args
        yield from (value for test in filter(None, tests) for value in operands(test))


def classes_tested(tree):
    """Each name that the code dispatches on: in isinstance, as a key, or as the type of a registered function."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Call) and name_of(node.func) == "isinstance":
            yield from ast.walk(node.args[1])
        elif isinstance(node, ast.Dict):
            yield from node.keys
        elif isinstance(node, ast.FunctionDef) and "register" in map(name_of, node.decorator_list):
            yield node.args.args[0].annotation


def name_of(node):
    return getattr(node, "attr", getattr(node, "id", None))


def files_that_ask(names, owners):
    """The files, outside the owners, that test a flag or a class of one of these names."""
    found = set()
    for path in (ROOT / "pclpv").rglob("*.py"):
        file, tree = path.relative_to(ROOT / "pclpv").as_posix(), ast.parse(path.read_text("utf-8"))
        if not file.startswith(owners) and names & set(map(name_of, [*values_tested(tree), *classes_tested(tree)])):
            found.add(file)
    return found


def test_the_kinds_of_clock_and_controller_are_told_apart_only_where_the_map_says():
    of_clock = {"step", "dt", "sample_time", "Stepped", "Discrete", "Held"}
    of_controller = {"is_gain", "is_given", "is_absent", "gives_controller", "gain_is_fixed"}
    of_controller |= {"Observer", "SteppedObserver", "Carried"}
    asking = files_that_ask(of_clock | {"period"}, ("model/clock/", "spec/", "export/"))
    asking |= files_that_ask(of_clock - {"step"}, ("model/clock/", "spec/"))
    asking |= files_that_ask(of_controller, ("controllers/", "synthesis/formulations/", "spec/"))
    assert asking == set(re.findall(r"`([\w/]+\.py)`", CHOICES))
