"""The reference collection of files that are easy to misread, each with the value that its page gives."""

import pytest

import seqeq
from seqeq import InfeasibleError, InputError
from support import certified, cli, shared

pytestmark = pytest.mark.filterwarnings("ignore")  # PyPSA and the libraries under it warn of their own future


def read(name):
    return seqeq.load_case(shared("faults", "reading", name))


def imported(name):
    if name.endswith(".nc"):
        pytest.importorskip("pypsa")
    folder = {"nc": "pypsa", "m": "matpower"}.get(name.partition(".")[2])
    files = [(folder, name)] if folder else [("gaslib", f"{name}.{ending}") for ending in ("net", "scn")]
    return seqeq.import_case(*(shared("faults", *file) for file in files))


@pytest.mark.parametrize("name", ["comment-with-comma", "cost-unit-no-brackets", "euro-header"])
def test_plants(name):
    assert read(name).generators[["name", "capacity", "cost"]].values.tolist() == [["coal", 100, 30], ["oil", 50, 90]]


@pytest.mark.parametrize(
    ("name", "count", "hours", "first", "last"),
    [
        ("hour-ending-midnight", 24, 1, 101, 124),
        ("year-month-as-demand", 24, 1, *[985.02 + 1102.68 + 1249.64] * 2),
        ("quarter-hours-numbered", 96, 0.25, 70, 70),
        ("demand-mwh", 4, 1, 40100.25, 40130.25),
        ("units-row", 2, 1, 70, 110),
        ("entsoe-interval", 4, 1, 41234, 39800),
        ("pandas-datetime-index", 4, 1, 70, 80),
        ("long-format", 2, 1, 70 + 20, 110 + 30),
    ],
)
def test_demand(name, count, hours, first, last):
    case = read(name)
    assert (len(case.load), case.period_hours, *case.load[[0, -1]]) == pytest.approx((count, hours, first, last))


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("total-row-other-label", "row 4, column name: this row is the sum of the others"),
        ("semicolon-thousands", "'1,200' is ambiguous"),
        ("smard-raw", r"which of these 3 series is the demand.*'Gesamt \(Netzlast\) \[MWh\]"),
        ("gas-plant-no-heat-rate", "no heat_rate, so they burn no gas"),
        ("efficiency-as-heat-rate", f"the heat rate is about {3.412 / 1.037 / 0.55:.2f}"),
        ("wind-per-unit", "look like capacity factors"),
    ],
)
def test_what_is_refused(name, message):
    with pytest.raises(InputError, match=message):
        read(name)


def test_gas_demand_in_another_unit():
    assert (
        f"'hub' is in mcm/d, so it is multiplied by {1e6 / 28.316846592 / 24:.3f}" in read("gas-unit-in-name").notes[0]
    )


@pytest.mark.extended
def test_a_sweep_file(tmp_path):
    done = cli("sweep", shared("faults", "reading", "study-cp1252.toml"), "--out", tmp_path, "--workers", 1)
    assert (done.returncode, len(seqeq.load_sweep(tmp_path).table)) == (0, 2**4)


def test_signals():
    result = seqeq.run(read("signal-hour-shift"), "vb", signal=shared("faults", "signals", "one-hour.csv"))
    assert result.signals.dropna(subset="signal")["period"].tolist() == [2]
    with pytest.raises(InputError, match="column signal: this column is missing"):
        seqeq.run("five-unit-344", "vb-gen", signal=shared("faults", "signals", "wrong-header.csv"))


COSTS = {
    "optimised-to-zero.nc": 1800, "other-carrier.nc": 1200, "committable-must-run.nc": 1600,
    "links-copperplate.nc": 4700, "cyclic-storage.nc": 1600, "weightings.nc": 5400, "same-name.nc": 1590,
    "infinite-p-nom.nc": 5_003_900, "angles.m": 2301.87, "version1.m": 1000, "two_references.m": 5000,
    "kilowatts.m": 1000, "control-valve": 10_594.40, "height": 10_594.40,
}  # fmt: skip


@pytest.mark.extended
@pytest.mark.parametrize("engine", ["agents", "central"])
@pytest.mark.parametrize("name", COSTS)
def test_an_imported_files_cost(name, engine):
    result = certified(imported(name), engine=engine, day_ahead="nodal", gas_physics="exact")
    assert result.expected_cost.day_ahead == pytest.approx(COSTS[name], abs=0.005)


def test_a_missing_availability():
    with pytest.raises(InputError, match="NaN in hour 2"):
        imported("nan-availability.nc")


def test_a_responsive_load():
    result = certified(imported("elastic.m"), day_ahead="nodal")
    sold = result.schedule.query("stage == 'day_ahead' and quantity > 0")["quantity"].sum()
    assert (sold, result.prices["price"][0]) == pytest.approx((310, 72), rel=1e-4)


def test_a_stranded_load():
    with pytest.raises(InfeasibleError, match="40 MW at 3"):
        seqeq.run(imported("stranded.m"), day_ahead="nodal")


def test_an_upper_bound_and_a_contracts_pressure():
    case = imported("upper-bound")
    assert "took the upper bound on a flow, which has no other, as the firm flow" in " ".join(case.notes)
    assert case.gas_nodes["max_pressure"].min() == pytest.approx(45 * 14.50377)
