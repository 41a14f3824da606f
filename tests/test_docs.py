"""The manual's examples run, print what it shows, and its links lead somewhere."""

import contextlib
import doctest
import inspect
import json
import re
import runpy
import shlex
import subprocess
import sys

import altair as alt
import pytest
from typer.testing import CliRunner

import seqeq
from seqeq.cli import app
from seqeq.scenarios.importers.pypsa.source import quiet_pypsa
from support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)


def without_rounding(text):
    return re.sub(r" +$", "", re.sub(r"\d\.\de-1\d", "0.0e+00", text), flags=re.M)


def blocks(page):
    return re.findall(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```', page.read_text(encoding="utf-8"), re.M | re.S)


def with_examples():
    """A lesson's handout is run with its teacher's sheet."""
    for page in (p for p in PAGES if p.parent.name != "lessons" and {"sh", "python"} & {b[0] for b in blocks(p)}):
        quick = page.stem in ("README", "first-study", "1-equilibrium")
        yield pytest.param(page, id=page.stem, marks=() if quick else pytest.mark.extended)


@pytest.mark.parametrize("page", list(with_examples()))
def test_examples_run_and_print_what_is_shown(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names, printed = {}, ""
    handout = blocks(page.parent.parent / page.name) if page.parent.name == "teacher" else []
    for language, title, code in handout + blocks(page):
        if title:
            (tmp_path / title).parent.mkdir(exist_ok=True)
            (tmp_path / title).write_text(code, encoding="utf-8")
        elif language == "python":
            with quiet_pypsa() if "import pypsa" in code else contextlib.nullcontext():
                exec(code, names)
            printed = capsys.readouterr().out
        elif language == "sh":
            for line in code.replace("\\\n", "").splitlines():
                program, *arguments = shlex.split(line, comments=True)
                done = CliRunner().invoke(app, arguments, catch_exceptions=False)
                assert (program, done.exit_code) == ("seqeq", 0), done.output
                printed = done.stdout
        elif language == "text":
            for part in code.split("...\n"):
                assert without_rounding(part) in without_rounding(printed)


@every_page
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


@every_page
def test_the_generated_parts_are_current(page):
    text = page.read_text(encoding="utf-8")
    assert runpy.run_path(ROOT / "docs" / "generate.py")["updated"](text) == text, "run: python docs/generate.py"


def test_the_readme_lists_every_page():
    listed = set(re.findall(r"\(docs/([\w-]+)\.md", (ROOT / "README.md").read_text(encoding="utf-8")))
    assert listed == {page.stem for page in (ROOT / "docs").glob("*.md")}


def test_every_public_name_is_in_the_reference():
    page = (ROOT / "docs" / "commands.md").read_text(encoding="utf-8")
    assert [name for name in seqeq.__all__ if not re.search(rf"`{name}\b", page)] == []


def test_the_api_reference_has_every_public_name_and_each_says_what_it_is():
    listed = re.findall(r"^::: seqeq\.(\w+)", (ROOT / "docs" / "api.md").read_text(encoding="utf-8"), re.M)
    assert sorted(listed) == sorted(seqeq.__all__)
    assert [name for name in listed if (getattr(seqeq, name).__doc__ or f"{name}(").startswith(f"{name}(")] == []


def public_callables():
    """The public functions, the classes that users make, and the methods that the reference shows."""
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    made = "Market", "Trader", "Design", "Stage", "Bid", "Offer", "Policy", "QLearner"
    found = {name: own for name in seqeq.__all__ if inspect.isfunction(own := getattr(seqeq, name)) or name in made}
    shown = re.findall(r"::: seqeq\.(\w+)\n.*members: \[(.*?)\]", page)
    for owner, members in [*shown, ("Comparison", "save"), ("Evaluation", "save"), ("Strategy", "bid")]:
        methods = {f"{owner}.{name}": getattr(getattr(seqeq, owner), name) for name in members.split(", ")}
        found |= {name: own for name, own in methods.items() if inspect.isfunction(own)}
    return found


@pytest.mark.parametrize("name", public_callables())
def test_a_public_function_explains_each_parameter_and_has_an_example_that_runs(name, tmp_path, monkeypatch):
    own = public_callables()[name]
    text, parameters = inspect.getdoc(own), inspect.signature(own).parameters
    assert set(re.findall(r"^    \**(\w+): ", text, re.M)) == parameters.keys() - {"self"}
    if name in ("Market.step", "Market.result", "Trader.day_ahead", "Trader.balancing"):  # their class has the example
        return
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(text, {"seqeq": seqeq}, name, None, 0)
    with quiet_pypsa() if "export_case" in text else contextlib.nullcontext():
        failed, tried = doctest.DocTestRunner().run(example)
    assert (failed, tried > 0) == (0, True)


@pytest.mark.extended
@pytest.mark.parametrize(
    ("name", "figure", "value"),
    [
        ("designs", "comparison.table['certificate'].all() and seq.expected_cost.total > vb.expected_cost.total", True),
        ("mesa", "profits.loc[[1, 1.5], 'I2'].tolist()", [110 * (30 - 10), 110 * (36 - 10)]),
        ("market-power", "contest.summary['best_responses'][0]['proved']", True),
    ],
)
def test_the_notebooks_run(name, figure, value):
    """Building the site runs them in a kernel."""
    names, stored_with_output = run_notebook(name)
    assert not stored_with_output
    assert eval(figure, names) == pytest.approx(value)


def run_notebook(name):
    """Without a kernel. Returns its names, and whether it is stored with its output."""
    cells, names = json.loads((ROOT / "docs" / "gallery" / f"{name}.ipynb").read_text(encoding="utf-8"))["cells"], {}
    code = [cell for cell in cells if cell["cell_type"] == "code"]
    with alt.renderers.enable("default"):
        for cell in code:
            exec("".join(cell["source"]), names)
    return names, any(cell["outputs"] for cell in code)


@pytest.mark.slow
def test_a_learner_from_a_library_comes_near_the_best_response():
    """I1 can raise the price from 30 to 36, for 58 MW."""
    pytest.importorskip("stable_baselines3")
    names, stored_with_output = run_notebook("training")
    first, last = (names["progress"].iloc[row] for row in (0, -1))
    assert (first["profit"], first["gain"]) == pytest.approx((330, 6 * 58), abs=1)
    assert last["profit"] > 530
    assert last["gain"] < 150
    assert names["paid"] == pytest.approx(names["reward"])
    assert stored_with_output


@pytest.mark.slow
def test_the_notebook_on_collusion_finds_what_it_says():
    names, stored_with_output = run_notebook("collusion")
    verdict = names["verdict"].loc[["Memory and patience", "No memory", "No patience"]]
    assert verdict["collusion index"].round(2).tolist() == [0.41, 0.86, 0.17]
    assert verdict["price the day after a cut"].round(2).tolist()[:2] == [-3.8, 0]
    assert verdict["contests in which the cut pays"].tolist()[:2] == [4, 10]
    assert stored_with_output


@pytest.mark.slow
@pytest.mark.usefixtures("browser")
def test_the_script_makes_every_picture_but_the_drawing(tmp_path):
    subprocess.run([sys.executable, ROOT / "docs" / "pictures.py", tmp_path], check=True)
    kept = {path.name for path in (ROOT / "docs" / "images").iterdir()}
    assert kept - {path.name for path in tmp_path.iterdir()} == {"problem.svg"}
