import dataclasses
import html
import re

import pytest
from typer.testing import CliRunner

import seqeq
from seqeq.cli import app, summaries
from seqeq.experiments.comparison import shared_notes
from seqeq.report.verdicts import verdict_of
from support import during

NAME = "<b>x</b>"
HOSTILE = "</script><img src=x onerror=alert(1)>\"'\\"


@pytest.fixture(scope="module")
def result():
    """Two hours of the 24-bus case, with a plant and a case named in HTML."""
    case = seqeq.reduce_wind(during(seqeq.load_case("rts24-gas12"), [21, 22]), 2)
    plants = case.generators.replace({"name": {"G4": NAME, "G8": HOSTILE}})
    return seqeq.run(case.replace(name=HOSTILE, description=NAME, generators=plants), workers=1)


@pytest.fixture
def visit(browser, tmp_path):
    """Open a report with the network off, and fail the test on any request, error or warning."""
    context, trouble = browser.new_context(offline=True), []

    def opened(subject, width=1000):
        seqeq.write_report(subject, tmp_path / "report.html")
        page = context.new_page()
        page.set_viewport_size({"width": width, "height": 800})
        page.on("console", lambda message: trouble.append(message.text))
        page.on("pageerror", trouble.append)
        page.on("dialog", trouble.append)
        page.on("request", lambda request: request.url.endswith("report.html") or trouble.append(request.url))
        page.goto((tmp_path / "report.html").as_uri())
        page.wait_for_function("() => !document.querySelector('main > figure:not([data-drawn])')")
        return page

    yield opened
    context.close()
    assert trouble == []


def titles(page):
    return page.locator("figure > svg > g > g > g > g > .role-title .role-title-text text").all_text_contents()


@pytest.mark.extended
def test_a_run_offline_with_names_as_typed(visit, result):
    page = visit(result)
    assert page.locator("h1").inner_text() == f"{HOSTILE} under Seq"
    assert f"${result.expected_cost.total:,.2f}" in page.locator("h1 + .verdict:not(.bad)").inner_text()
    assert titles(page) == [
        "Day-ahead power dispatch",
        "Day-ahead gas dispatch",
        "Merit order in hour 1",
        "Power prices",
        "Gas prices",
        "How the prices converge",
        "Profits by scenario",
        "Congestion and expected balancing prices",
        "Linepack",
    ]
    assert NAME in page.locator("svg text").all_text_contents()
    page.locator(f"figure path[aria-label*='name: {NAME}']").first.hover()
    assert NAME in page.locator("#vg-tooltip-element").inner_text()
    assert page.locator("b, img").count() == 0


@pytest.mark.extended
def test_a_comparison_on_a_phone(visit):
    page = visit(seqeq.compare("five-unit-344", ("seq", "stoch", "vb")), width=375)
    verdict = page.locator(".verdict").first.inner_text()
    assert "$8,859.60, under Stoch, V-B" in verdict
    assert "$73.20 below Seq" in verdict
    page.locator("summary", has_text="V-B").click()
    page.locator("details[open] svg", has_text="Volume signal").wait_for()
    assert page.evaluate("document.documentElement.scrollWidth") <= 375


def test_a_comparison_says_whose_note_it_is():
    grounds = verdict_of(seqeq.compare("five-unit-344", ("seq", "pb"), budget="free")).caveats
    assert [line.partition(":")[0] for line in grounds if "tied" in line] == ["P-B"]


def written(subject, tmp_path):
    """The page's text, without its charts."""
    seqeq.write_report(subject, tmp_path / "page.html")
    page = re.sub("<(script|style).*?</(script|style)>", "", (tmp_path / "page.html").read_text("utf-8"), flags=re.S)
    return " ".join(html.unescape(re.sub("<.*?>", " ", page)).split())


@pytest.mark.extended
def test_a_page_has_each_caveat_of_the_terminal_once(result, tmp_path):
    terminal, page = " ".join(summaries.of_run(result).split()), written(result, tmp_path)
    assert (terminal.count("Weymouth error"), page.count("Weymouth error")) == (1, 1)
    comparison = seqeq.compare("five-unit-344", ("seq", "pb", "vb"))
    assert "Not unique: 1 of the prices" in summaries.of_run(comparison.results["seq"])
    page = written(comparison, tmp_path)
    assert (page.count("Not unique: 1 of the prices"), page.count("because of its budget")) == (1, 1)


def test_notes_that_differ_in_a_percentage_are_one():
    notes = {"A": ["Off by 9%.", "Tied."], "B": ["Off by 40%."], "C": ["Off by 12.5%.", "Tied."]}
    assert shared_notes(notes) == ["Off by 9%–40%.", "A, C: Tied."]


@pytest.mark.extended
def test_contests_equilibria_and_evaluations_have_pages_also_from_their_folders(tmp_path):
    case = seqeq.load_case("five-unit-344").replace(currency="EUR")
    plants = [{"name": name, "capacity": 100, "cost": cost} for name, cost in (("001", 10), ("002", 20))]
    pair = seqeq.make_case(
        name="pair", power_shedding_cost=99, generators=plants, power_demand={"period": [1], "b": 50}
    )
    for subject, said in (
        (seqeq.bid(case, {"I1": "markup:0.1"}, days=2), "Power price, €/MWh 30.00 33.00 33.00"),
        (seqeq.evaluate(case, wind=case), "Stoch optimal €8,859.60 €8,859.60"),
        (seqeq.nash(pair, {"002": "truthful"}), "001 0.00 500.00"),
    ):
        subject.save(folder := tmp_path / type(subject).__name__)
        assert said in written(subject, tmp_path) == written(folder, tmp_path)
        assert "<img" in subject._repr_html_()
    with pytest.raises(seqeq.InputError, match="a Case has no report"):
        seqeq.write_report(case, tmp_path / "page.html")


@pytest.mark.extended
def test_a_sweep_with_a_failed_point(visit):
    case = seqeq.load_case("five-unit-344")
    case = case.replace(generators=case.generators.replace({"name": {"I1": HOSTILE}}))
    cell = f"generators.{HOSTILE}.capacity"
    page = visit(seqeq.sweep(case, {cell: [70, 80], "demand": [0.9, 1, 9]}, workers=1))
    assert "4 of 6 points" in page.locator(".verdict.bad").inner_text()
    assert cell in page.locator("svg text").all_text_contents()
    assert cell in page.locator("th").all_text_contents()


def test_the_notebook_display_escapes_names_and_owns_up_to_failure(result):
    broken = dataclasses.replace(result.certificate, holds=False)
    shown = dataclasses.replace(result, status="not_converged", certificate=broken)._repr_html_()
    assert "Not converged" in shown
    assert "certificate FAILS" in shown
    assert "&lt;/script&gt;" in shown
    assert "script>" not in shown


@pytest.mark.extended
def test_the_command(tmp_path, monkeypatch):
    """In this process, which has the chart library bundled already."""
    monkeypatch.chdir(tmp_path)
    seqeq.run("five-unit-344").save("run")
    assert CliRunner().invoke(app, ["report", "run", "--charts", "figures", "--format", "svg"]).exit_code == 0
    assert "$8,932.80" in (tmp_path / "run" / "report.html").read_text(encoding="utf-8")
    assert "Offer ($/MWh)" in (tmp_path / "figures" / "merit-order.svg").read_text(encoding="utf-8")
    assert CliRunner().invoke(app, ["report", "run", "--chart", "prices", "--format", "pdf"]).exit_code == 0
    assert (tmp_path / "run" / "prices.pdf").read_bytes().startswith(b"%PDF")
    with pytest.raises(seqeq.InputError, match="holds no run, comparison or sweep"):
        seqeq.write_report("figures", "report.html")


def test_a_design_that_has_not_converged_is_not_called_the_cheapest():
    comparison = seqeq.compare("five-unit-344", ["seq", "stoch"], engine="central")
    comparison.results["stoch"] = dataclasses.replace(comparison.results["stoch"], status="not_converged")
    assert verdict_of(comparison).headline == "The lowest expected cost is $8,932.80, under Seq."
