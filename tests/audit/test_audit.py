"""The audit passes what is right, and names the row of what is not."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from pyomo.environ import Var
from scipy import sparse

import seqeq
from random_cases import random_case, seeds
from seqeq.agents.lp import problem
from seqeq.market.central import lp as central
from seqeq.market.results import auditing
from support import cli, during, examples


def findings(result, summary=None, **tables):
    found = auditing.findings(replace(result, **tables), summary or result.summary)
    assert found["holds"] == (not found["faults"])
    return found["faults"]


def altered(result, table, column, by, **where):
    """The table with one figure changed, and that figure's row in the file."""
    frame = getattr(result, table).copy()
    (index,) = frame.index[(frame[list(where)] == pd.Series(where)).all(axis=1)]
    frame.loc[index, column] += by
    return frame, index + 2


@pytest.fixture(scope="module")
def paper():
    return seqeq.run("five-unit-344")


@pytest.fixture(scope="module")
def town():
    """A congested triangle with a spur, a store, a compressor, linepack and a fuel limit that binds."""
    ends = {"from_bus": ["A", "B", "A", "C"], "to_bus": ["B", "C", "C", "D"], "capacity": [None, None, 50, None]}
    case = seqeq.make_case(
        name="town",
        power_shedding_cost=500,
        gas_shedding_cost=50,
        generators=[
            {"name": "coal", "bus": "A", "capacity": 200, "cost": 10, "up_cost": 12, "down_cost": 8},
            {"name": "ccgt", "bus": "C", "capacity": 60, "gas_node": "N", "heat_rate": 10, "fuel_zone": "Z"},
            {"name": "oil", "bus": "C", "capacity": 200, "cost": 80, "up_capacity": 30},
        ],
        fuel_limits={"fuel_zone": ["Z"], "period": ["all"], "limit": [500]},
        gas_suppliers=[{"name": "field", "node": "M", "capacity": 2000, "cost": 2}],
        wind_farms=[{"name": "farm", "bus": "D", "capacity": 40}],
        wind={"scenario": ["calm", "calm", "gale", "gale"], "period": [1, 2, 1, 2], "farm": [0, 5, 30, 35]},
        power_demand={"period": [1, 2], "C": [50, 200]},
        gas_demand={"period": [1, 2], "N": [100, 100]},
        storage=[{"name": "battery", "bus": "C", "capacity": 10, "volume": 8, "charge_efficiency": 0.9}],
        lines={"name": ["AB", "BC", "AC", "CD"], "reactance": 0.1} | ends,
        gas_nodes={"name": ["M", "N"], "min_pressure": 100, "max_pressure": 500},
        pipes=[
            {"name": "P", "from_node": "M", "to_node": "N", "flow_constant": 3, "compressor_ratio": 1.2}
            | {"linepack_constant": 1, "initial_linepack": 300}
        ],
    )
    return seqeq.run(case, day_ahead="nodal")


CALM = {"scenario": "calm", "period": 2}


@pytest.mark.parametrize(
    ("table", "column", "by", "where", "words"),
    [
        ("schedule", "quantity", 1, {"name": "coal", "scenario": "", "period": 2}, "does not balance at A"),
        ("schedule", "quantity", 1, {"name": "farm"} | CALM, "must be at most 5"),
        ("schedule", "quantity", 20, {"name": "oil"} | CALM, "regulation limits"),
        ("schedule", "quantity", 1, {"name": "power demand at C", "scenario": "", "period": 1}, "must be -50"),
        ("schedule", "quantity", -1, {"name": "battery"} | CALM, "stores.csv"),
        ("prices", "price", 1, {"location": "B"} | CALM, "neighbours"),
        ("flows", "flow", 1, {"name": "AC"} | CALM, "must be at most 50"),
        ("flows", "flow", -1, {"name": "BC"} | CALM, "Kirchhoff"),
        ("flows", "flow", 1, {"name": "CD"} | CALM, "does not balance"),
        ("flows", "flow", 1, {"name": "P"} | CALM, "mean of inflow and outflow"),
        ("flows", "pressure", 500, {"name": "N"} | CALM, "pressure limits"),
        ("flows", "pressure", 200, {"name": "P"} | CALM, "compressor"),
        ("flows", "linepack", 1, {"name": "P"} | CALM, "by its pressures"),
        ("flows", "weymouth_error", 0.01, {"name": "P"} | CALM, "by its flow and pressures"),
        ("stores", "level", 1, {"name": "battery"} | CALM, "by what went in and out"),
        ("stores", "burnt", 1, {"name": "battery"} | CALM, "at once"),
        *(
            ("profits", part, 0.01, {"name": name, "scenario": "gale"}, "by the prices and quantities")
            for name in ("coal", "grid operator", "pipeline operator")
            for part in ("day_ahead", "balancing", "total", "cash")
        ),
        ("profits", "total", 1, {"name": "fuel limit holder", "scenario": "gale"}, "by the prices and quantities"),
        ("costs", "shedding", 0.01, {"scenario": "calm"}, "must be 0"),
        ("costs", "probability", 0.01, {"scenario": "calm"}, "must be 0.5"),
    ],
)
def test_one_altered_figure_is_the_first_fault(town, table, column, by, where, words):
    assert findings(town) == []
    frame, row = altered(town, table, column, by, **where)
    first = findings(town, **{table: frame})[0]
    assert first.startswith(f"{table}.csv, row {row}, column {column} (")
    assert words in first


def test_where_two_plants_set_the_price_both_rows_are_named(town):
    frame, row = altered(town, "schedule", "quantity", 1, name="oil", scenario="", period=2)
    assert findings(town, schedule=frame)[0].endswith(f"The fault may as well be in schedule.csv, row {row}.")


def test_a_plant_that_holds_back_below_the_price_fails(paper):
    frame, row = altered(paper, "schedule", "quantity", -1, name="I3", scenario="")
    # I3 earns 30 − 12 × 2 on each MW.
    assert any(f"row {row}," in fault and "would gain 6 " in fault for fault in findings(paper, schedule=frame))


def test_a_price_that_no_range_bounds_is_tested_against_the_offers(paper):
    frame, row = altered(paper, "prices", "price", 1, scenario="", carrier="power")
    first = findings(paper, prices=frame.assign(low=np.nan, high=np.nan))[0]
    assert f"prices.csv, row {row}," in first
    assert "(I1, day-ahead, period 1)" in first
    assert "would gain 22 " in first  # at 31 it would sell 80 MW and not 58


@pytest.mark.parametrize("part", ["total", "day_ahead", "balancing", "up_regulation", "down_regulation", "shedding"])
def test_an_altered_total(paper, part):
    summary = paper.summary
    summary["expected_cost"][part] += 0.01
    (fault,) = findings(paper, summary)
    assert fault.startswith(f"summary.json, expected_cost.{part}:")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"fuel_limits": {"fuel_zone": ["Z"], "period": ["all"], "limit": [490]}}, "above its limit of 490"),
        ({"fuel_limits": {"fuel_zone": ["Z"], "period": ["all"], "limit": [600]}}, "by what is left unused"),
        ({"pipes": ("flow_constant", 0.3)}, "Weymouth"),
        ({"pipes": ("initial_linepack", 310)}, "by what went in and out"),
        ({"storage": ("volume", 7)}, "by its volume"),
        ({"lines": ("reactance", [0.1, 0.1, 0.11, 0.1])}, "Kirchhoff"),
    ],
)
def test_the_result_of_another_case_fails(town, changes, words):
    tables = {
        name: town.case.tables[name].assign(**dict([new])) if isinstance(new, tuple) else new
        for name, new in changes.items()
    }
    assert any(words in fault for fault in findings(replace(town, case=town.case.replace(**tables))))


def test_relaxed_flow_does_not_pass_for_exact():
    relaxed = seqeq.run(during(seqeq.load_case("rts24-gas12"), [18]), gas_physics="linear")
    assert relaxed.details["weymouth_error"]["max"] > 0.01
    summary = relaxed.summary | {"options": relaxed.summary["options"] | {"gas_physics": "exact"}}
    assert "Weymouth's equation, under exact physics" in findings(relaxed, summary)[0]


def test_what_else_the_summary_claims(paper):
    ideal, capped = (seqeq.run("five-unit-344", design) for design in ("stoch", "vb"))
    assert "summary.json, gap" in findings(capped, capped.summary | {"lower_bound": 4000})[0]
    assert "summary.json, lower_bound" in findings(capped, capped.summary | {"lower_bound": 8900})[0]
    assert "cost_recovery" in findings(ideal, ideal.summary | {"cost_recovery": {"in_every_scenario": True}})[0]
    passed_off = {"design": "stoch", "lower_bound": 8932.8, "gap": 0, "certificate": {"holds": False}}
    assert "would gain" in findings(paper, paper.summary | passed_off)[0]


@pytest.mark.extended
def test_a_comparisons_own_figures(tmp_path):
    seqeq.compare("five-unit-344", ["seq", "vb"], out=tmp_path)
    for name in ("comparison.csv", "comparison.json"):
        (tmp_path / name).write_text((tmp_path / name).read_text().replace("8566.8", "1566.8"))
    done = cli("audit", tmp_path, "--json")
    assert (done.returncode, len(json.loads(done.stdout)["faults"])) == (1, 2)
    assert "comparison.csv, row 2, column day_ahead: must be 8566.8" in done.stdout


def test_labels(paper):
    assert "column owner (I2," in findings(paper, profits=paper.profits.replace({"owner": {"I2": "I1"}}))[0]
    assert "row 4, column stage" in findings(paper, prices=paper.prices.assign(stage="day_ahead"))[0]


def test_caps_and_budgets():
    capped = seqeq.run("five-unit-344", "vb")
    assert "must be at least 456" in findings(capped, signals=capped.signals.assign(signal=450.0))[0]
    free = seqeq.run("five-unit-344", "pb", budget="free")
    summary = free.summary | {"options": free.summary["options"] | {"budget": "neutral"}}
    assert findings(free, summary) == ["signals.csv, column payment: sums to 228, but the budget is neutral."]


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda table: table.drop(index=2), "there is no row for scenario day-ahead, period 1, name I3"),
        (lambda table: pd.concat([table, table[:1]]), "a later row is for the same"),
        (lambda table: table.assign(quantity=["many", *table["quantity"][1:]]), "row 2, column quantity"),
        (lambda table: table.assign(period=["one", *map(str, table["period"][1:])]), "row 2, column period"),
        (lambda table: table.drop(columns="quantity"), "the column quantity is missing"),
    ],
)
def test_a_damaged_table_is_a_fault(paper, damage, words):
    (fault,) = findings(paper, schedule=damage(paper.schedule).reset_index(drop=True))
    assert words in fault


@pytest.mark.extended
@examples(20)
@given(seeds, st.sampled_from(["seq", "stoch", "vb", "pb"]), st.data())
def test_any_figure_that_is_altered_is_noticed(seed, design, data):
    try:
        result = seqeq.run(random_case(seed, storage=design in ("seq", "stoch")), design, "central")
    except seqeq.InfeasibleError:
        assume(False)
    assert findings(result) == []
    columns = {"schedule": ["quantity"], "flows": ["flow", "inflow", "linepack"], "costs": ["total", "balancing"]}
    for table, names in (columns | {"profits": ["day_ahead", "balancing", "total", "cash"]}).items():
        frame = getattr(result, table).copy()
        if cells := [(row, name) for name in names for row in frame.index[frame[name].notna()]]:
            frame.loc[data.draw(st.sampled_from(cells))] += data.draw(st.sampled_from([-1, 1]))
            assert findings(result, **{table: frame}), table


@pytest.mark.parametrize("way", [{"operators": "private"}, {"engine": "central"}], ids=str)
def test_a_fault_that_fools_both_engines_and_the_certificate(monkeypatch, way):
    """SciPy 1.12 to 1.15: `.minimum(0)` shared its index arrays, and pruning the result emptied the original's rows."""
    sizes = problem.sizes

    def faulty(quantity, program):
        found = sizes(quantity, program)
        negative = sparse.csr_array(quantity.shape)
        negative.data, negative.indices, negative.indptr = quantity.data.clip(max=0), quantity.indices, quantity.indptr
        negative.eliminate_zeros()
        quantity.prune()
        return found

    monkeypatch.setattr(problem, "sizes", faulty)
    if "engine" in way:  # it asks for all the sizes at once, of a copy
        monkeypatch.setattr(central.Central, "share", sizing_each(central.Central.share))
    result = seqeq.run("five-unit-344", **way)
    assert result.expected_cost.total != pytest.approx(8932.8)
    assert result.certificate.max_regret < 1e-6
    assert (result.status, result.certificate.holds) == ("not_converged", False)
    assert result.notes[0].startswith("The audit FAILS")
    assert not seqeq.verify("five-unit-344", operators="private").holds


def sizing_each(share):
    def sized(engine, outcome, *rest):
        for trader in outcome.schedule:
            outcome.market.problems[trader].size()
        return share(engine, replace(outcome), *rest)

    return sized


class Electrolyser(seqeq.Trader):
    def day_ahead(self, block, ledger):
        block.power = Var(ledger.periods, bounds=(0, 10))
        for t in ledger.periods:
            ledger.buy("power", "grid", t, block.power[t])
            ledger.sell("gas", "hub", t, 20 * block.power[t])
            ledger.cost(t, block.power[t])


def test_agents_of_the_users_count_in_the_balances_and_are_otherwise_said_to_be_trusted():
    result = seqeq.run("five-unit-344", agents=[Electrolyser("p2g")])
    assert result.details["audit"]["holds"]
    assert result.details["audit"]["not_checked"] == ["the limits and costs of p2g, which the case does not hold"]
    frame, _ = altered(result, "own_trades", "quantity", 1, scenario="", carrier="gas")
    assert "gas does not balance" in findings(result, own_trades=frame)[0]


@pytest.mark.extended
def test_the_command(paper, tmp_path):
    paper.save(tmp_path)
    assert cli("audit", tmp_path).returncode == 0
    text = (tmp_path / "schedule.csv").read_text()
    (tmp_path / "schedule.csv").write_text(text.replace("day_ahead,,1,I2,110.0", "day_ahead,,1,I2,111.0"))
    done = cli("audit", tmp_path)
    assert done.returncode == 1
    assert (
        "schedule.csv, row 3, column quantity (I2, day-ahead, period 1): is 111, but must be at most 110" in done.stdout
    )
    assert json.loads(cli("audit", tmp_path, "--json").stdout)["holds"] is False
    assert cli("audit", tmp_path / "case").returncode == 2
