"""A comparison keeps the designs in order under a time limit, stores each as it ends, and resumes."""

import json
from dataclasses import replace

import pandas as pd
import pytest

import seqeq
from seqeq.experiments import resuming
from seqeq.experiments.comparison import misstated
from seqeq.market.auction.planner import Planner
from seqeq.market.search.part import Part
from seqeq.market.simulation import day as running

PUBLISHED = {"seq": 10400.4, "stoch": 10234.8, "pb": 10400.4, "vb": 10400.4, "vb-gen": 10261.8}


@pytest.fixture
def runs(monkeypatch):
    """The designs that are run. Ctrl-C is pressed during those in `runs.stop_at`."""

    class Runs(list):
        stop_at = None

    designs, run = Runs(), running.open_markets

    def counted(day, options, *more):
        if options.design.name == designs.stop_at:
            raise KeyboardInterrupt
        designs.append(options.design.name)
        return run(day, options, *more)

    monkeypatch.setattr(running, "open_markets", counted)
    return designs


def totals(found):
    return {design: result.expected_cost.total for design, result in found.results.items()}


@pytest.mark.extended
@pytest.mark.parametrize("way", [{"operators": "open"}, {"engine": "central"}, {"route": "monolithic"}], ids=str)
def test_a_search_that_gets_nowhere_still_has_the_best_of_the_designs_that_it_contains(monkeypatch, way):
    run = running.open_markets

    def hurried(day, options, *more):
        if options.design.name == "vb-gen":
            monkeypatch.setattr(Part, "propose", lambda *_, **__: None)
            monkeypatch.setattr(Planner, "reach", lambda *_: None)
            monkeypatch.setattr("seqeq.solver.deadline.Deadline.left", property(lambda d: max(d.end - 1e15, 0)))
            monkeypatch.setattr("seqeq.solver.deadline.Deadline.with_grace", lambda d: type(d)())
        return run(
            day, replace(options, time_limit=0) if options.design.name in ("vb-gen", "stoch") else options, *more
        )

    monkeypatch.setattr(running, "open_markets", hurried)
    found = seqeq.compare("five-unit-344", ["stoch", "vb-gen", "vb", "seq"], **way)
    assert list(found.results) == ["stoch", "vb-gen", "vb", "seq"]
    assert list(totals(found).values()) == pytest.approx([8859.6, 8859.6, 8859.6, 8932.8])


@pytest.mark.extended
def test_each_design_is_stored_as_it_ends_and_not_run_again(runs, tmp_path):
    runs.stop_at = "vb-gen"
    with pytest.raises(KeyboardInterrupt):
        seqeq.compare("five-unit-387", out=tmp_path)
    so_far = seqeq.load_comparison(tmp_path)
    assert (list(so_far.results), list(so_far.left_out)) == (["seq", "pb", "vb"], ["stoch", "vb-gen"])
    runs.stop_at = None
    found = seqeq.compare("five-unit-387", out=tmp_path)
    assert runs == ["seq", "pb", "pb", "vb", "vb-gen", "stoch"]  # P-B saves nothing, so a free budget is tried
    assert totals(found) == totals(seqeq.load_comparison(tmp_path)) == pytest.approx(PUBLISHED)
    assert not seqeq.load_comparison(tmp_path).left_out


@pytest.mark.extended
def test_what_could_change_the_answer_runs_a_design_again(runs, tmp_path):
    def again(case="five-unit-387", **options):
        runs.clear()
        seqeq.compare(case, ["seq", "pb"], out=tmp_path, **options)
        return runs

    assert again() == ["seq", "pb", "pb"]  # the second with a free budget, to learn why it saves nothing
    assert again(workers=1, time_limit=0) == []
    assert again(budget="free") == ["pb"]
    (path := tmp_path / "seq" / "costs.csv").write_text(path.read_text().replace("0.5", "0.4"))
    with pytest.raises(seqeq.InputError, match="has been changed"):
        again(budget="free")
    path.unlink()
    assert again(budget="free") == ["seq"]
    assert again("five-unit-344", budget="free") == ["seq", "pb"]


@pytest.mark.extended
def test_designs_that_are_not_asked_for_stay_until_the_case_changes(runs, tmp_path):
    for designs in (["seq", "vb"], ["seq"], ["vb", "stoch"]):
        seqeq.compare("five-unit-387", designs, out=tmp_path)
    assert (runs, list(seqeq.load_comparison(tmp_path).results)) == (["seq", "vb", "stoch"], ["vb", "stoch"])
    seqeq.compare("five-unit-344", ["seq"], out=tmp_path)
    assert [path.name for path in tmp_path.glob("[!.]*") if path.is_dir()] == ["seq"]


def test_a_design_that_was_cut_short_goes_on_when_it_is_given_more_time(runs, tmp_path):
    statuses = [
        seqeq.compare("five-unit-387", ["vb-gen"], out=tmp_path, time_limit=limit).results["vb-gen"].status
        for limit in (0, 0, None)
    ]
    assert (statuses, runs) == (["time_limit", "time_limit", "optimal"], ["vb-gen"] * 2)


def cut_short(found, design):
    unfinished = replace(found.results[design], status="time_limit")
    return replace(found, results=found.results | {design: unfinished})


def test_no_gap_is_closed_until_both_ends_and_the_design_are_known():
    found = seqeq.compare("five-unit-387", ["seq", "stoch", "vb-gen"], engine="central")
    share = (10400.4 - 10261.8) / (10400.4 - 10234.8)
    expected = {"seq": [None] * 3, "stoch": [None] * 3, "vb-gen": [0, 1, None]}
    assert list(found.table["gap_closed"]) == pytest.approx([0, 1, share], abs=1e-4)
    for design, shares in expected.items():
        assert [own["gap_closed"] for own in cut_short(found, design).summary["designs"].values()] == shares


def test_a_share_that_an_earlier_release_stored_for_an_unfinished_search_passes_the_audit_unshown(tmp_path):
    found = seqeq.compare("five-unit-387", ["seq", "stoch"], engine="central")
    cut_short(found, "stoch").save(tmp_path)

    def audit_with(shares):
        summary = json.loads((tmp_path / "comparison.json").read_text())
        for own, share in zip(summary["designs"].values(), shares, strict=True):
            own["gap_closed"] = share
        (tmp_path / "comparison.json").write_text(json.dumps(summary))
        table = pd.read_csv(tmp_path / "comparison.csv", dtype=str)
        table.assign(gap_closed=shares).to_csv(tmp_path / "comparison.csv", index=False)
        return misstated(seqeq.load_comparison(tmp_path), tmp_path)

    assert audit_with([0.0, 1.0]) == []
    assert seqeq.load_comparison(tmp_path).table["gap_closed"].isna().all()
    assert len(audit_with([0.0, 0.5])) == 2


def test_what_was_stored_by_an_earlier_release_is_run_again(runs, tmp_path, monkeypatch):
    with monkeypatch.context() as earlier:
        earlier.setattr(resuming, "version", lambda _: "0.2.0")
        seqeq.compare("five-unit-344", ["vb"], out=tmp_path, engine="central")
    seqeq.compare("five-unit-344", ["vb"], out=tmp_path, engine="central")
    assert runs == ["vb", "vb"]
