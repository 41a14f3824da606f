"""`seqeq reproduce`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from seqeq.cli.commands.sweep import say
from seqeq.cli.flags import Format, Processes
from seqeq.market.designs import COMPARED
from seqeq.market.options import BASELINE
from seqeq.scenarios.goods import GAS, MONEY, POWER

if TYPE_CHECKING:
    import pandas as pd

_TITLES = {
    "4": f"Table 4. Expected cost in {MONEY} at 344 {POWER.rate}: computed (published)",
    "5": f"Table 5. Day-ahead schedule, and its change in each scenario, in {POWER.rate}: computed (published)",
    "text": f"The signals, in {GAS.price} for pb and in {GAS.amount} for vb and vb-gen: computed (published)",
}
_MARKS = {"match": "  ", "not unique": " *", "MISMATCH": " !"}


def _print_tables(checks: "pd.DataFrame") -> None:
    for table, title in _TITLES.items():
        rows, form = checks[checks["table"] == table], "z,.1f" if table == "4" else "z.6g"
        cells = [f"{round(r.computed, 6):{form}} ({r.published:{form}}){_MARKS[r.verdict]}" for r in rows.itertuples()]
        wide = rows.assign(cell=cells).pivot_table("cell", ["design", "unit"], "item", aggfunc="first", sort=False)
        print(title, wide.rename_axis(index=[None, None], columns=None).to_string(), "", sep="\n")
    counts = checks["verdict"].value_counts()
    print("* Not compared: Stoch has many optima, which split the same total differently.")
    print(f"{counts.get('match', 0)} numbers match, and {counts.get('MISMATCH', 0)} differ (marked !).")


def reproduce(
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where the figures go.")] = Path("reproduction"),
    tables_only: Annotated[bool, typer.Option("--tables-only", help="Take seconds, and write nothing.")] = False,
    case: Annotated[str, typer.Option("--case", metavar="CASE", help="The case of the figures.")] = "five-unit-24h",
    kind: Annotated[Format, typer.Option("--format", help="Of the figures.")] = Format.png,
    workers: Processes = None,
) -> None:
    """Check Tables 4 and 5 of the paper's companion, and draw its figures anew."""
    from seqeq.experiments import paper
    from seqeq.scenarios.output import check_file

    if not tables_only:
        check_file(out / f"cost-by-penetration.{kind}")
    checks = paper.check_tables(paper.solve_tables())
    _print_tables(checks)
    sound = "MISMATCH" not in set(checks["verdict"])
    if not tables_only:
        sound &= _draw(case, out, kind.value, workers)
    raise typer.Exit(int(not sound))


def _draw(case: str, out: Path, kind: str, workers: int | None) -> bool:
    from seqeq.experiments.paper import PENETRATIONS, SIGNALS, solve_all
    from seqeq.experiments.sweeps.sweep import sweep
    from seqeq.report.charts.studies import paper_figures
    from seqeq.report.style import save_chart

    vary = {"wind_penetration": PENETRATIONS}
    as_in_the_paper: dict[str, Any] = {"gas_physics": "linear", "workers": workers}
    swept = sweep(case, vary, designs=COMPARED, out=out / "penetration", progress=say, **as_in_the_paper)
    say("solving for Figures 1 to 4")
    comparison = solve_all(case, (BASELINE, *SIGNALS), **as_in_the_paper)
    charts = paper_figures(comparison) | {"cost-by-penetration": swept.plot()}
    for name, chart in charts.items():
        save_chart(chart, out / f"{name}.{kind}")
    print(f"\nWrote {', '.join(f'{name}.{kind}' for name in charts)} in {out}.")
    print("The figures' wind data differ from the paper's, so their values do too.")
    solved = all(result.status == "optimal" and result.certificate.holds for result in comparison.results.values())
    if not (solved := solved and bool(swept.sound.all())):
        print("Some runs behind the figures have no certified optimum.")
    return solved
