"""The data in a MATLAB file, and the few sums with which MATPOWER's own files convert their units. No code is run."""

import ast
import math
import re
from typing import Any

import numpy as np

from seqeq.scenarios.errors import Faults
from seqeq.scenarios.text import quoted

Rows = list[tuple[int, list[float]]]  # each row with its line in the file
_COMMENT = re.compile(
    r"""['"](\d|on(?=['"]\)))['"]|('[^'\n]*'|"[^"\n]*")|^[ \t]*%\{[ \t]*$(?s:.*?)^[ \t]*%\}|[%#].*""", re.MULTILINE
)
_END = r"[ \t]*(?:[;,]|$)"
_HEAD = re.compile(r"\s*function\b(?:\s*\[?([\w\s,]*)\]?\s*=)?.*")
_FRAME = re.compile(r"\s*((end|endfunction)\b;?|;|(\w+) *= *toggle_dcline\(\3, *on\))")
_LAST = re.compile(r"\s*(return|function)\b")  # nothing after it is run
_DATA = re.compile(rf"\s*([\w.]+)\s*=\s*(\[[^\]]*\]|\{{[^}}]*\}}|''){_END}", re.MULTILINE)
_NAMES = re.compile(rf"\s*(?:\[([\w\s,.]*)\]\s*=\s*idx_(bus|brch|gen|cost)|define_constants){_END}", re.MULTILINE)
_SUM = re.compile(r"\s*([\w.]+(?:\([^=;\n]*\))?)\s*=((?:\.\.\..*\n|[^;\n])*);?")
_IF = re.compile(r"\s*if +(\w+) *\n((?:(?!\b(?:if|else|elseif|for|while)\b).)*?)^\s*end\b", re.MULTILINE | re.DOTALL)
# What idx_bus and the like return, in order. A number sets the column from which the names go on counting.
_CONSTANTS = {
    "bus": "PQ PV REF NONE 1 BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN "
    "LAM_P LAM_Q MU_VMAX MU_VMIN",
    "brch": "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS 14 PF QF PT QT MU_SF MU_ST "
    "12 ANGMIN ANGMAX 20 MU_ANGMIN MU_ANGMAX",
    "gen": "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN 22 MU_PMAX MU_PMIN MU_QMAX MU_QMIN "
    "11 PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF",
    "cost": "PW_LINEAR POLYNOMIAL 1 MODEL STARTUP SHUTDOWN NCOST COST",
}
_FUNCTIONS = {"sqrt": np.sqrt, "sin": np.sin, "cos": np.cos, "tan": np.tan, "acos": np.arccos, "abs": np.abs}
_OPERATORS = {ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide, ast.Pow: np.power}
_FAILURES = ValueError, LookupError, SyntaxError, TypeError, ArithmeticError, RecursionError, MemoryError


def _constants(table: str) -> dict[str, float]:
    found, number = {}, 1
    for word in _CONSTANTS[table].split():
        if word.isdigit():
            number = int(word)
        else:
            found[word], number = float(number), number + 1
    return found


class Workspace:
    """What a file sets, under its full names. Only the case's own matrices that are `wanted` are read."""

    def __init__(self, text: str, wanted: set[str], source: str, faults: Faults) -> None:
        self._matrices: dict[str, Rows | None] = {}
        self._scalars: dict[str, float] = {"pi": math.pi, "Inf": math.inf, "inf": math.inf}
        self._source, self._faults = source, faults
        text = re.sub(r"\r\n?", "\n", text)
        text = _COMMENT.sub(
            lambda found: found[1] or ("''" if found[2] else "\n" * found[0].count("\n")), text
        ).rstrip()
        head = _HEAD.match(text)
        returned = re.findall(r"\w+", head[1] or "") if head else []
        # A function of version 1 returns each matrix by itself. Any other returns a struct, and a script sets mpc.
        self._struct = f"{returned[0]}." if len(returned) == 1 else "mpc." if not returned and "mpc." in text else ""
        self._wanted = {self._struct + name for name in wanted}
        at = head.end() if head else 0
        line = 1 + text.count("\n", 0, at)
        while at < len(text) and not _LAST.match(text, at):
            try:
                end = self._statement(text, at, line)
            except _FAILURES:
                problem = "is MATLAB code or cut short, and neither plain data nor a conversion of units."
                line += re.match(r"\s*", text[at:])[0].count("\n")  # type: ignore[index]
                faults.add(source, f"{problem} In MATPOWER, load the case and write it with savecase.", line)
                return
            at, line = end, line + text.count("\n", at, end)

    @property
    def fields(self) -> dict[str, Rows | None]:
        """The case's own, with None for those that are not wanted."""
        own = {name: rows for name, rows in self._matrices.items() if name.startswith(self._struct)}
        return {name.removeprefix(self._struct): rows for name, rows in own.items() if self._struct or "." not in name}

    def _statement(self, text: str, at: int, line: int) -> int:
        """Returns where it ends."""
        if found := _FRAME.match(text, at):
            return found.end()
        if found := _IF.match(text, at):
            return found.start(2) if self._scalars[found[1]] else found.end()
        if found := _DATA.match(text, at):
            first, name = line + text.count("\n", at, found.start(2)), found[1].removeprefix(self._struct)
            self._matrices[found[1]] = self._matrix(found[2], first, name) if found[1] in self._wanted else None
            self._scalars.pop(found[1], None)
        elif found := _NAMES.match(text, at):
            for table in [found[2]] if found[2] else _CONSTANTS:
                known = _constants(table)
                self._scalars |= zip(re.findall(r"\w+", found[1]) if found[2] else known, known.values(), strict=False)
        elif found := _SUM.match(text, at):
            self._assign(found[1], self._value(found[2]), line + text.count("\n", at, found.start(1)))
        else:
            raise ValueError
        return found.end()

    def _matrix(self, text: str, line: int, name: str) -> Rows:
        rows, carried = [], ""
        for number, content in enumerate(text.strip("[]").split("\n"), line):
            content, continued, _ = (carried + content).partition("...")
            carried = f"{content} " if continued else ""
            for row in [] if continued else content.split(";"):
                if words := row.replace(",", " ").split():
                    rows.append((number, [self._cell(word, name, number, i) for i, word in enumerate(words, 1)]))
        return rows

    def _cell(self, word: str, name: str, line: int, column: int) -> float:
        try:
            return float(word)
        except ValueError:
            try:
                return float(self._value(word).item())
            except _FAILURES:
                self._faults.add(self._source, f"{quoted(word)} in {name} is not a number.", line, str(column))
                return 0.0

    def _assign(self, target: str, value: Any, line: int) -> None:
        if "(" not in target:
            if "." in target or target in self._wanted:
                self._matrices[target] = [(line, [float(value.item())])] if target in self._wanted else None
            self._scalars[target] = float(value.item())
            return
        if target.partition("(")[0] not in self._wanted:
            self._matrices[target.partition("(")[0]] = None
            return
        rows, down, across = self._cells(_tree(target))
        for i, own in zip(down, np.broadcast_to(value, (len(down), len(across))).tolist(), strict=True):
            for j, cell in zip(across, own, strict=True):
                rows[i][1][j] = cell

    def _value(self, text: str) -> Any:
        with np.errstate(all="raise"):
            return np.asarray(self._evaluated(_tree(text)))

    def _evaluated(self, node: ast.expr) -> Any:
        match node:
            case ast.Constant(value=int() | float() as number):
                return float(number)
            case ast.Name() | ast.Attribute():
                rows = self._matrices.get(name := ast.unparse(node))
                return np.array([row for _, row in rows]) if rows else self._scalars[name]
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
                return self._evaluated(operand) * (-1 if isinstance(sign, ast.USub) else 1)
            case ast.BinOp(left=left, op=operator, right=right):
                first, second = self._evaluated(left), self._evaluated(right)
                chained = isinstance(operator, ast.Pow) and isinstance(right, ast.BinOp)  # MATLAB starts at the left
                if chained or (isinstance(operator, ast.Div | ast.Pow) and np.size(second) > 1):
                    raise ValueError
                if isinstance(operator, ast.Mult) and min(np.size(first), np.size(second)) > 1:
                    raise ValueError
                return _OPERATORS[type(operator)](first, second)
            case ast.Call(func=ast.Name(id=name), args=[argument]):
                return _FUNCTIONS[name](self._evaluated(argument))
        rows, down, across = self._cells(node)
        return np.array([[rows[i][1][j] for j in across] for i in down])

    def _cells(self, node: ast.expr) -> tuple[Rows, list[int], list[int]]:
        """Of `mpc.bus(rows, columns)`: the matrix, and both counted from 0."""
        match node:
            case ast.Call(func=matrix, args=[down, across]):
                rows = self._matrices[ast.unparse(matrix)] or []
                return rows, self._indices(down, len(rows)), self._indices(across, len(rows[0][1]))
        raise ValueError

    def _indices(self, node: ast.expr, count: int) -> list[int]:
        if isinstance(node, ast.Constant) and node.value is ...:
            return list(range(count))
        every = np.arange(1, count + 1).tolist()
        parts = node.elts if isinstance(node, ast.List) else [node]
        return [count - 1 if getattr(one, "id", "") == "end" else every.index(self._evaluated(one)) for one in parts]


def _tree(text: str) -> ast.expr:
    """MATLAB's arithmetic reads as Python's, once its lists have commas. The tree is walked, never compiled."""
    text = re.sub(r"\b(\d\d?):(\d\d?)\b", lambda found: str([*range(int(found[1]), int(found[2]) + 1)]), text)
    text = re.sub(r"\.(?=[*/^])", "", re.sub(r"\.\.\..*\n", " ", text)).replace("^", "**").replace(":", "...")
    text = re.sub(r"\[([\w\s,]*)\]", lambda found: f"[{','.join(found[1].replace(',', ' ').split())}]", text)
    if len(text) > 1000 or re.search(r"[^\w\s.,+\-*/()\[\]]|\b\d+[a-df-zA-DF-Z_]", text):
        raise ValueError
    return ast.parse(text.strip(), mode="eval").body
