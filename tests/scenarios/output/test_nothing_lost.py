"""seqeq replaces only what it wrote and nobody has changed since."""

import json
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import seqeq
from seqeq import InputError
from seqeq.report.style import save_chart
from seqeq.scenarios.output import VIEW, Kind, claimed, new_file, new_folder
from support import ROOT, cli

CASE = seqeq.load_case("five-unit-344")
OTHER = seqeq.load_case("five-unit-387")


@pytest.fixture(scope="module")
def result():
    return seqeq.run(CASE, engine="central")


def content(folder):
    return {str(file.relative_to(folder)): file.read_bytes() for file in folder.rglob("*") if file.is_file()}


def refused(folder, message, action):
    before = content(folder)
    with pytest.raises(InputError, match=message):
        action()
    assert content(folder) == before


def put(file, text="mine"):
    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_text(text)
    return file


WRITERS = {
    "summary.json": lambda out: seqeq.run(CASE, out=out),
    "comparison.json": lambda out: seqeq.compare(CASE, out=out),
    "sweep.json": lambda out: seqeq.sweep(CASE, out=out),
    "case.toml": lambda out: CASE.save(out, overwrite=True),
}


@pytest.mark.parametrize("marker", WRITERS)
def test_another_programs_folder_is_refused(marker, tmp_path):
    for name in (marker, "prices.csv", "commitment.csv", "case/notes.txt"):
        put(tmp_path / name, '{"format": 1}')
    refused(tmp_path, "no record of writing", lambda: WRITERS[marker](tmp_path))


@pytest.mark.parametrize(("name", "marker"), [("stoch", "summary.json"), ("comparison", "comparison.json"),
                                              ("sweep", "sweep.json")])  # fmt: skip
def test_an_earlier_releases_folder_opens_but_is_not_replaced(name, marker, tmp_path):
    shutil.copytree(ROOT / "tests/stored/format-1" / name, old := tmp_path / "old")
    refused(old, "releases before 0.3 kept none", lambda: WRITERS[marker](old))
    {"stoch": seqeq.load_result, "comparison": seqeq.load_comparison, "sweep": seqeq.load_sweep}[name](old)


@pytest.mark.parametrize("name", ["prices.csv", "summary.json", "case/generators.csv"])
def test_a_changed_file_is_not_replaced(name, result, tmp_path):
    result.save(tmp_path)
    put(tmp_path / name)
    refused(tmp_path, "has been changed since seqeq wrote it", lambda: result.save(tmp_path))
    (tmp_path / name).unlink()
    result.save(tmp_path)
    assert seqeq.load_result(tmp_path).expected_cost.total == pytest.approx(8932.8)


@pytest.mark.parametrize("name", ["commitment.csv", "prices.parquet", "case/storage.csv", "case/Fuel Limits.xlsx"])
def test_a_users_file_that_would_pass_for_a_table_is_refused(name, result, tmp_path):
    result.save(tmp_path)
    put(tmp_path / name)
    refused(tmp_path, "no record of writing it", lambda: result.save(tmp_path))


def test_other_files_and_other_outputs_within_a_result_stay(result, tmp_path):
    result.save(tmp_path)
    mine = [put(tmp_path / name) for name in ("notes.txt", "case/notes.txt", "figures/mine.png")]
    result.save(tmp_path / "variant")
    CASE.save(tmp_path / "case.xlsx")
    before = content(tmp_path / "variant")
    seqeq.run(OTHER, engine="central", out=tmp_path)
    assert [file.read_text() for file in mine] == ["mine"] * 3
    assert (content(tmp_path / "variant"), seqeq.load_case(tmp_path / "case.xlsx").name) == (before, CASE.name)
    refused(tmp_path, "the result written there", lambda: seqeq.compare(CASE, out=tmp_path))


def test_a_linked_folder_is_not_written_through(result, tmp_path):
    result.save(out := tmp_path / "r")
    OTHER.save(tmp_path / "own")
    shutil.rmtree(out / "case")
    (out / "case").symlink_to(tmp_path / "own")
    refused(tmp_path, "case has been changed since", lambda: result.save(out))


def test_the_input_is_never_replaced(tmp_path):
    seqeq.run(CASE, "vb", engine="central", out=(out := tmp_path / "r"))
    refused(out, "this command's input", lambda: seqeq.run(out / "case", out=out))
    refused(out, "this command's input", lambda: seqeq.run(CASE, "vb", signal=out / "signals.csv", out=out))
    before = content(out)
    assert cli("run", "r/case/../case/case.toml", "--out", "./r", cwd=tmp_path).returncode == 2
    assert content(out) == before


def test_a_comparison_removes_only_its_own_files(tmp_path):
    seqeq.compare(CASE, ["seq", "stoch", "wind-cap"], engine="central", out=tmp_path)
    put(tmp_path / "stoch/notes.txt")
    seqeq.compare(OTHER, ["seq"], engine="central", out=tmp_path)
    assert [file.name for file in (tmp_path / "stoch").glob("[!.]*")] == ["notes.txt"]
    assert not (tmp_path / "wind-cap").exists()


def test_old_reports_and_charts_go_with_their_result(result, tmp_path):
    result.save(tmp_path)
    views = [tmp_path / name for name in ("report.html", "prices.png", "figures/prices.svg", "edited.html")]
    for view in views:
        with new_file(view, VIEW) as draft:
            draft.write_text("old")
    put(views[-1])
    seqeq.run(OTHER, engine="central", out=tmp_path)
    assert [view.exists() for view in views] == [False, False, False, True]


@pytest.mark.extended
def test_a_report_goes_only_with_the_result_that_it_shows(result, tmp_path):
    for name in "ab":
        result.save(tmp_path / name)
    seqeq.write_report(tmp_path / "a", tmp_path / "a/report.html")
    seqeq.write_report(tmp_path / "b", tmp_path / "a/b.html")
    result.save(tmp_path / "a")
    assert [file.name for file in tmp_path.glob("a/*.html")] == ["b.html"]


@pytest.mark.extended
@pytest.mark.parametrize("name", ["index.html", "net.nc", "chart.svg", "model.lp", "case.xlsx"])
def test_a_single_file_is_replaced_only_if_it_is_seqeqs_own(name, result, tmp_path):
    if name == "net.nc":
        pytest.importorskip("pypsa")
    write = {
        "index.html": lambda file: seqeq.write_report(result, file),
        "net.nc": lambda file: seqeq.export_case(CASE, file),
        "chart.svg": lambda file: save_chart(result.plot(), file),
        "model.lp": lambda file: seqeq.write_model(CASE, file, "stoch"),
        "case.xlsx": lambda file: CASE.save(file, overwrite=True),
    }[name]
    file = put(tmp_path / name)
    refused(tmp_path, "no record of writing it", lambda: write(file))
    file.unlink()
    write(file)
    write(file)
    put(file)
    refused(tmp_path, "has been changed", lambda: write(file))


def test_a_second_command_is_refused_while_the_first_works(result, tmp_path):
    begun, ending = threading.Event(), threading.Event()

    def say(_):
        begun.set()
        assert ending.wait(60)

    with ThreadPoolExecutor(1) as pool:
        first = pool.submit(seqeq.sweep, CASE, engine="central", workers=1, out=tmp_path, progress=say)
        assert begun.wait(60)
        try:
            second = cli("sweep", "five-unit-387", "--out", tmp_path)
            refused(tmp_path, "another seqeq command is writing", lambda: result.save(tmp_path))
        finally:
            ending.set()
    assert (second.returncode, "another seqeq command is writing" in second.stderr) == (2, True)
    assert seqeq.load_sweep(tmp_path).table["total"][0] == first.result().table["total"][0] == pytest.approx(8932.8)


def test_a_file_that_appears_during_the_work_is_not_replaced(tmp_path):
    kind = Kind("test", "mark")
    with claimed(tmp_path, kind), pytest.raises(InputError, match="no record"), new_folder(tmp_path, kind) as draft:  # noqa: PT012
        (draft / "table").write_text("new")
        put(tmp_path / "table")
    assert content(tmp_path) == {"table": b"mine"}


def test_a_failed_write_leaves_things_as_they_were(tmp_path):
    def fail(context, inside):
        with context as draft:
            (draft / inside).write_text("new")
            raise KeyboardInterrupt

    kind = Kind("test", "mark")
    with new_folder(tmp_path, kind) as draft:
        (draft / "mark").write_text("old")
    before = sorted(tmp_path.rglob("*")), content(tmp_path)
    for context, inside in [(new_folder(tmp_path, kind), "mark"), (new_folder(tmp_path / "a/b", kind), "mark"),
                            (new_file(tmp_path / "mark"), "")]:  # fmt: skip
        with pytest.raises(KeyboardInterrupt):
            fail(context, inside)
        assert (sorted(tmp_path.rglob("*")), content(tmp_path)) == before


def test_a_plan_from_elsewhere_reaches_nothing_outside_its_folder(result, tmp_path):
    result.save(tmp_path / "own")
    result.save(given := tmp_path / "given")
    Path(given, ".seqeq/plan.json").write_text(json.dumps([["../own/prices.csv"], []]))
    refused(tmp_path, "is damaged", lambda: seqeq.load_result(given))


def test_a_part_of_an_output_is_not_replaced_by_itself(tmp_path):
    seqeq.compare(CASE, ["seq"], engine="central", out=tmp_path / "all")
    refused(tmp_path, "is part of what seqeq wrote", lambda: seqeq.run(OTHER, out=tmp_path / "all/seq"))
    refused(tmp_path, "is part of what seqeq wrote", lambda: OTHER.save(tmp_path / "all/seq/case", overwrite=True))
    copy = shutil.copytree(tmp_path / "all/seq", tmp_path / "all/copy")
    seqeq.run(OTHER, engine="central", out=copy)
    assert seqeq.load_result(copy).case.name == OTHER.name


def test_a_run_without_figures_replaces_none_that_has_them(result, tmp_path):
    for _ in range(2):
        assert not seqeq.run(CASE, max_rounds=1, out=tmp_path).cleared
    result.save(tmp_path)
    before, done = content(tmp_path), cli("run", CASE.name, "--time-limit", 0, "--out", tmp_path)
    assert (done.returncode, f"The earlier result in {tmp_path} stays" in done.stderr) == (1, True)
    assert content(tmp_path) == before
