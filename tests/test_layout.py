"""The rules of docs/architecture.md that import contracts cannot hold."""

import ast
import re

from seqeq.market.designs import DESIGNS
from support import ROOT

FOLDERS = "app", "benchmarks", "experiments", "market", "agents", "network", "solver", "audit", "scenarios"
FILES = [path for folder in FOLDERS for path in (ROOT / folder).rglob("*") if path.suffix in (".py", ".html", ".js")]
SOURCE = {path.relative_to(ROOT).as_posix(): path.read_text(encoding="utf-8") for path in FILES}
_NAME = "[\"'](" + "|".join(DESIGNS) + ")[\"']"
NAME_TEST = re.compile(rf"([=!]=|\bis|\bin|\.get)\s*[(\[{{]?{_NAME}|{_NAME}\s*([=!]=|(not )?in\b|\]\.includes)")
# A dollar sign, apart from the ends of regular expressions and JavaScript's own uses.
UNIT = re.compile(r"""\b(MWh?|kcf)\b|\$/\w|\$\d|[ "(]\$["),.:]|\$\{[\w.]+:|\bf"[^"\n]*\$\{""")
LIBRARIES_OWN = {"_replace", "_fields", "_asdict", "_exit"}  # public, in spite of their names


def files_with(pattern):
    return {name for name, text in SOURCE.items() if pattern.search(text)}


def private_reads(text):
    """The private names that a module imports or reads, and does not define."""
    nodes = list(ast.walk(ast.parse(text)))
    defined = {node.name for node in nodes if isinstance(node, ast.FunctionDef | ast.ClassDef)}
    stored = [node for node in nodes if isinstance(getattr(node, "ctx", None), ast.Store)]
    defined |= {node.id for node in stored if isinstance(node, ast.Name)}
    defined |= {node.attr for node in stored if isinstance(node, ast.Attribute) and ast.unparse(node.value) == "self"}
    used = {node.attr for node in nodes if isinstance(node, ast.Attribute)} - defined
    used |= {alias.name for node in nodes if isinstance(node, ast.ImportFrom) for alias in node.names}
    return {name for name in used if re.match(r"_[^_]", name)} - LIBRARIES_OWN


def test_nothing_tests_a_designs_name():
    for slip in ('design == "pb"', "design not in ('seq', 'stoch')", '["seq", "stoch"].includes(x)', '"seq" in costs'):
        assert NAME_TEST.search(slip)
    assert files_with(NAME_TEST) == set()


def test_one_file_spells_the_units():
    for slip in ('"In $/MWh"', 'f"${cost:,.2f}"', '"Profit ($)"', '"Cost, $"', "# in kcf"):
        assert UNIT.search(slip)
    others_spellings = {"scenarios/reading/cells/units.py", "scenarios/importers/rts_gmlc.py"}
    assert files_with(UNIT) == {"scenarios/goods.py", *others_spellings}


def test_nothing_reads_another_modules_private_names():
    assert private_reads("from a import _b\nledger._c = self._d\nself._e = other._e") == {"_b", "_c", "_d"}
    assert {name: found for name in SOURCE if name.endswith(".py") and (found := private_reads(SOURCE[name]))} == {}
