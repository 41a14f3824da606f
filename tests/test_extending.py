"""Follow docs/architecture.md in a copy of the package: add a design, add a good, change the units."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import seqeq
from support import ROOT

HEAT_TABLES = """
TABLES["boilers"] = Table("boilers", "Sources of heat.", trades=True, columns=(
    _NAME, replace(_NODE, refers_to=""), _amount("capacity", "", "MW"), _amount("cost", "", "$/MWh"),
    *_regulation("MW", "$/MWh"), _OWNER,
))
TABLES["heat_demand"] = Table("heat_demand", "", (PERIOD_COLUMN,), key=("period",), series=_amount("place", "", "MW"))
"""
BOILER = """
from seqeq.agents.kinds.producer import Producer

class Boiler(Producer):
    kind, carrier = "boiler", "heat"

    @classmethod
    def from_case(cls, case):
        return (cls(unit, unit.node, case) for unit in case.rows("boilers"))
"""


class Copy:
    def __init__(self, folder):
        self.folder, self.package = folder, folder / "seqeq"
        shutil.copytree(Path(seqeq.__file__).parent, self.package)

    def edit(self, file, old, new):
        text = (self.package / file).read_text(encoding="utf-8")
        assert old in text
        (self.package / file).write_text(text.replace(old, new), encoding="utf-8")

    def run(self, *lines):
        """What each command prints, all in one process. Each must succeed."""
        script = (
            "import json, sys; from typer.testing import CliRunner; from seqeq.cli import app\n"
            "done = [CliRunner().invoke(app, line.split(), catch_exceptions=False) for line in sys.argv[1:]]\n"
            "print(json.dumps([(each.exit_code, each.stdout) for each in done]))"
        )
        settings = {"cwd": self.folder, "env": os.environ | {"PYTHONPATH": str(self.folder)}, "encoding": "utf-8"}
        done = subprocess.run([sys.executable, "-c", script, *lines], capture_output=True, check=False, **settings)
        assert done.returncode == 0, done.stderr
        statuses, outputs = zip(*json.loads(done.stdout), strict=True)
        assert not any(statuses), outputs
        return outputs

    def page(self, path):
        """Without the chart library."""
        return (self.folder / path).read_text(encoding="utf-8").partition("<!-- Vega")[0]


@pytest.fixture
def copy(tmp_path):
    return Copy(tmp_path)


def total(output):
    summary = json.loads(output)
    assert (summary["status"], summary["audit"]["holds"], summary["audit"]["not_checked"]) == ("optimal", True, [])
    return summary["expected_cost"]["total"]


@pytest.mark.slow
def test_a_design_is_one_file(copy):
    """The manual's levy puts I3 behind I1, which leaves it 28 MW. That schedule costs 8,908.20."""
    manual = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    code = re.search(r'(?s)```py title="market/designs/levy.py"\n(.*?)```', manual)[1]
    (copy.package / "market/designs/levy.py").write_text(code, encoding="utf-8")
    agents, central, usage, shown, *_ = copy.run(
        "run five-unit-344 --design levy --json",
        "run five-unit-344 --design levy --engine central --json",
        "run --help",
        "compare five-unit-344 --out compared",
        "sweep five-unit-344 --vary demand=1 --designs all --workers 2 --out swept",
        "verify five-unit-344 --design levy",
        "audit compared",
        "report compared",
        "report swept",
    )
    assert [total(agents), total(central)] == pytest.approx([8908.2, 8908.2])
    assert "|levy|" in usage
    assert "levy" in shown
    for table in ("compared/comparison.csv", "swept/sweep.csv"):
        totals = pd.read_csv(copy.folder / table).set_index("design")["total"]
        assert list(totals[["seq", "levy", "stoch"]]) == pytest.approx([8932.8, 8908.2, 8859.6])
    assert "five-unit-344, Levy. Added to the gas price" in copy.page("compared/report.html")
    assert "Levy saves 0.28% to 0.28%" in copy.page("swept/report.html")


@pytest.mark.extended
def test_a_third_carrier_trades_like_the_others(copy):
    """Two boilers meet 70 MW of heat: 50 at 10 and 20 at 25, which adds 1,000 to the cost."""
    heat = 'Carrier("heat", "MW", "MWh", "boilers", 100.0, 30.0, 0.01)'
    copy.edit("scenarios/goods.py", "in (POWER, GAS)", f"in (POWER, GAS, {heat})")
    copy.edit(
        "scenarios/case.py", "    weymouth_cuts: int", "    heat_shedding_cost: None = None\n    weymouth_cuts: int"
    )
    with (copy.package / "scenarios/schema.py").open("a", encoding="utf-8") as schema:
        schema.write(HEAT_TABLES)
    (copy.package / "agents/kinds/boiler.py").write_text(BOILER)
    seqeq.load_case("five-unit-344").save(case := copy.folder / "town")
    (case / "boilers.csv").write_text("name,capacity,cost\nwood,50,10\noil,50,25\n")
    (case / "heat_demand.csv").write_text("period,centre\n1,70\n")
    *outputs, shown, offers, _ = copy.run(
        "run town --json",
        "run town --json --operators open",
        "run town --json --design stoch --engine central",
        "run town --json --design vb",
        "run town --out heated",
        "bid town --strategy oil=markup",
        "report heated",
    )
    assert [*map(total, outputs)] == pytest.approx([9932.8, 9932.8, 9859.6, 9859.6])
    assert re.search(r"day-ahead heat, \$/MWh +25.00", shown)
    assert re.search(r"Heat price, \$/MWh +25.00 +30.00", offers)
    assert "Heat prices" in copy.page("heated/report.html")


@pytest.mark.slow
def test_other_units_leave_no_trace_of_the_usual_ones(copy):
    for old, new in (('"$"', '"€"'), ("MW", "GW"), ("kcf", "GJ")):
        copy.edit("scenarios/goods.py", old, new)
    outputs = copy.run(
        "compare five-unit-344 --budget free --out compared",
        "run five-unit-344 --design vb",
        "bid five-unit-344 --strategy I1=markup",
        "evaluate five-unit-344 --scenarios 2",
        "check five-unit-344",
        "bid --help",
        "report compared",
    )
    text = "\n".join([*outputs, copy.page("compared/report.html")]).replace('"$schema"', "")
    assert re.findall(r".{20}(?:\$|MW|kcf).{20}", text, re.DOTALL) == []
    assert all(label in text for label in ("€8,859.60", "€/GWh", "€/GJ"))


@pytest.mark.extended
def test_gas_may_be_counted_as_energy_in_a_case_that_is_scaled(copy):
    case = seqeq.load_case("five-unit-344")
    dear = {name: table.copy() for name, table in case.tables.items() if name in ("generators", "gas_suppliers")}
    for table in dear.values():
        table[["cost", "up_cost", "down_cost"]] *= 1000
    case.replace(power_shedding_cost=1.2e6, gas_shedding_cost=1e6 / 60, **dear).save(copy.folder / "dear")
    (copy.folder / "dear" / "~$generators.csv").touch()  # a spreadsheet's lock, in any currency
    for old, new in (('"kcf/h", "kcf"', '"MW", "MWh"'), ('"$"', '"€"')):
        copy.edit("scenarios/goods.py", old, new)
    (output,) = copy.run("run dear --json")
    (doubt,) = json.loads(output)["notes"]  # the figures are still those for kcf
    assert (total(output), "a heat_rate of 12 MWh/MWh" in doubt) == (pytest.approx(8_932_800), True)
