"""Rewrites a copy of the package, so that each rule of the monitors has a switch and each named constant a factor.

A rule is an `if`, which is never taken while it is off, or a statement that only calls a function of the monitors.
"""

import ast
import shutil
from pathlib import Path
from typing import NamedTuple

PACKAGE = Path(__file__).resolve().parents[2] / "cotangent_estimator"
MONITOR = "filter/monitor"
_STEP = "filter/fusion/step.py"
_IMPORT = f"from {PACKAGE.name}.switches import switch"


class Switch(NamedTuple):
    name: str
    is_constant: bool


def _constants(tree: ast.Module) -> dict[str, ast.expr]:
    found = {}
    for node in tree.body:
        if isinstance(node, ast.Assign):
            sides = node.targets[0], node.value
            for name, value in zip(*(own.elts if isinstance(own, ast.Tuple) else [own] for own in sides), strict=False):
                is_tuple = isinstance(node.value, ast.Tuple) and not isinstance(node.targets[0], ast.Tuple)
                if isinstance(name, ast.Name) and isinstance(value, ast.Constant | ast.BinOp | ast.UnaryOp):
                    found |= {} if is_tuple else {name.id: value}
    return found


def _code(text: str) -> ast.expr:
    return ast.parse(text, mode="eval").body


class _Rewriter(ast.NodeTransformer):
    """Of one function. `scaled` has the code that takes the place of each constant's name."""

    def __init__(self, switches: list[Switch], place: str | None, scaled: dict[str, str], calls: set[str]) -> None:
        self.switches, self.place, self.scaled, self.calls = switches, place, scaled, calls

    def _is_on(self, text: str) -> ast.expr:
        name = f"{self.place}: {text}"
        earlier = sum(own.name.partition(" #")[0] == name for own in self.switches)
        self.switches.append(Switch(f"{name} #{earlier + 1}" if earlier else name, False))
        return _code(f"switch({len(self.switches) - 1})")

    def visit_If(self, node: ast.If) -> ast.AST:
        if not self.place:
            return self.generic_visit(node)
        is_on, body = self._is_on(f"if {ast.unparse(node.test)}"), node.body
        if len(body) == 1 and isinstance(body[0], ast.Expr):  # the `if` is that call's switch already
            self.generic_visit(body[0])
            node.body = []
        self.generic_visit(node)
        node.body, node.test = node.body or body, ast.BoolOp(ast.And(), [node.test, is_on])
        return node

    def visit_Expr(self, node: ast.Expr) -> ast.AST:
        called = ast.unparse(node.value.func).rpartition(".")[2] if isinstance(node.value, ast.Call) else None
        is_on = self._is_on(ast.unparse(node)) if self.place and called in self.calls else None
        self.generic_visit(node)
        return ast.If(is_on, [node], []) if is_on else node

    def visit_Name(self, node: ast.Name | ast.Attribute) -> ast.AST:
        code = self.scaled.get(ast.unparse(node))
        return _code(code.format(ast.unparse(node))) if code else self.generic_visit(node)

    visit_Attribute = visit_Name


def rewritten(sources: dict[str, str]) -> tuple[dict[str, str], list[Switch]]:
    """The sources go by their paths in the package. A switch's index is its place in the list."""
    trees = {path: ast.parse(source) for path, source in sources.items()}
    studied = {path: Path(path).stem for path in trees if path.startswith(MONITOR) or path == _STEP}
    switches: list[Switch] = []
    codes, calls = {}, set()
    for path, module in studied.items():
        for name, value in _constants(trees[path]).items():
            kind = "int" if isinstance(value, ast.Constant) and isinstance(value.value, int) else ""
            codes[f"{module}.{name}"] = f"{kind}({{}} * switch({len(switches)}))"
            switches.append(Switch(f"{module}.py: {name} = {ast.unparse(value)}", True))
        calls |= {node.name for node in trees[path].body if isinstance(node, ast.FunctionDef) and path != _STEP}
    for path, tree in trees.items():
        imports = [node for node in tree.body if isinstance(node, ast.ImportFrom)]
        names = {
            own.name: f"{(node.module or '').rpartition('.')[2]}.{own.name}" for node in imports for own in node.names
        }
        names |= {name: f"{studied[path]}.{name}" for name in _constants(tree) if path in studied}
        scaled = codes | {name: codes[full] for name, full in names.items() if full in codes}
        for node in tree.body:
            if isinstance(node, ast.FunctionDef):
                place = f"{studied[path]}.py:{node.name}" if path in studied else None
                _Rewriter(switches, place, scaled, calls).visit(node)
    return {path: f"{_IMPORT}\n{ast.unparse(tree)}\n" for path, tree in trees.items()}, switches


def instrument(folder: Path) -> list[Switch]:
    """Leaves the rewritten package in the folder."""
    copy = Path(shutil.copytree(PACKAGE, folder / PACKAGE.name, ignore=shutil.ignore_patterns("__pycache__")))
    paths = sorted(copy.glob("filter/**/[!_]*.py"))
    sources, switches = rewritten({path.relative_to(copy).as_posix(): path.read_text() for path in paths})
    for path, source in sources.items():
        (copy / path).write_text(source)
    shutil.copy(Path(__file__).with_name("switches.py"), copy)
    return switches
