"""The arguments and flags that several commands share."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from seqeq.market.designs import DESIGNS
from seqeq.market.options import CHOICES
from seqeq.scenarios.goods import GAS, POWER


def _choice(option: str, text: str) -> Any:
    return typer.Option(metavar="|".join(CHOICES[option]), help=text)


CaseArgument = Annotated[str, typer.Argument(metavar="CASE", help="A folder, an .xlsx workbook or a built-in case.")]
DesignName = Annotated[str, typer.Option(metavar="|".join(DESIGNS), help="The market design.")]
Designs = Annotated[str | None, typer.Option(metavar="LIST", help=f"Some of {','.join(DESIGNS)}; or all.")]
Engine = Annotated[str, _choice("engine", "An auction among the agents, or one optimisation.")]
Budget = Annotated[str, _choice("budget", "Whether a price signal's payments must sum to zero.")]
DayAhead = Annotated[str, _choice("day_ahead", "One day-ahead price, one for each zone, or one for each bus and node.")]
Physics = Annotated[str, _choice("gas_physics", "Physical gas flow, the paper's tangent planes, or a convex cone.")]
TieRule = Annotated[str, _choice("ties", "Who settles day-ahead ties under a signal.")]
Operators = Annotated[str, _choice("operators", "Who sees their networks. auto: by the case's size.")]
CommitmentPrices = Annotated[str, _choice("commitment_prices", "Those with the least uplift, or with plants held on.")]
Route = Annotated[str, _choice("route", "Decompose a design's search, or solve one big model.")]
SignalFile = Annotated[Path | None, typer.Option(metavar="FILE", help="Post this signal in place of the best one.")]
PriceCap = Annotated[float | None, typer.Option(metavar="PRICE", help=f"In {POWER.price}. Dearer demand is cut.")]
GasPriceCap = Annotated[float | None, typer.Option(metavar="PRICE", help=f"The same in {GAS.price}.")]
TimeLimit = Annotated[float | None, typer.Option(metavar="SECONDS", help="For the whole run; a search gives its best.")]
Gap = Annotated[float | None, typer.Option(metavar="FRACTION", help="Default: 1e-6; with many pipes, 1e-3.")]
MaxRounds = Annotated[int, typer.Option(metavar="N", help="Most rounds in any one market.")]
Threads = Annotated[int | None, typer.Option(metavar="N", help="Cores to use. Default: all, up to 8.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Clear a long run's windows on Dask.")]
Processes = Annotated[int | None, typer.Option(metavar="N", help="Processes. Default: one for each core.")]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Write the summary and all tables here.")]
NewCase = Annotated[Path, typer.Option(metavar="DIR", help="The new case: a folder, or a workbook ending in .xlsx.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print the summary as JSON, and nothing else.")]
Host = Annotated[str, typer.Option(metavar="ADDRESS", help="Where to listen. 0.0.0.0 lets the room in.")]
Port = Annotated[int, typer.Option(metavar="N", min=0, max=65535, help="0 takes any that is free.")]


class Format(StrEnum):
    png = "png"
    svg = "svg"
    pdf = "pdf"


def passed_on(context: typer.Context, *own: str) -> dict[str, Any]:
    """The flags that are arguments of the Python API, under the same names."""
    return {name: value for name, value in context.params.items() if name not in ("case", "out", "as_json", *own)}
