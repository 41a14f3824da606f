"""`seqeq check`, `cases`, `new`, `import` and `export`."""

from pathlib import Path
from typing import Annotated

import typer

import seqeq
from seqeq.cli.contents import contents, print_notes
from seqeq.cli.flags import CaseArgument, DayAhead, NewCase, passed_on
from seqeq.cli.progress import progress_line
from seqeq.scenarios.goods import GAS

Drop = Annotated[
    list[str] | None, typer.Option(metavar="ATTRIBUTE,...", help="Go on without these, though the cost may change.")
]


def check(case: CaseArgument) -> None:
    """Read and validate a case, listing every fault."""
    with progress_line() as progress:
        progress(f"reading {case}")
        loaded = seqeq.load_case(case)
    print(f"{loaded.name} is valid: {contents(loaded)}.")
    if loaded.description:
        print(loaded.description)
    print_notes(loaded, besides=loaded.description)


def cases() -> None:
    """List the built-in cases."""
    from seqeq.scenarios.cases import BUILT_IN

    for name, build in BUILT_IN.items():
        print(f"{name:<15}{build().description.splitlines()[0]}")
    print("\n`seqeq check NAME` says where a case's figures come from; `seqeq new DIR --from NAME` copies it.")


def new(
    path: Annotated[Path, typer.Argument(metavar="DIR", help="A new folder, or a workbook ending in .xlsx.")],
    source: Annotated[str, typer.Option("--from", metavar="CASE", help="The case to copy.")] = "five-unit-344",
) -> None:
    """Copy a case to edit, as a folder or a workbook."""

    case = seqeq.load_case(source)
    name = path.stem if path.suffix.lower() == ".xlsx" else path.resolve().name
    case.replace(name=name or case.name).save(path)
    print(f"Wrote {path}, a copy of {case.name}: {contents(case)}.")
    print_notes(case)


def import_(
    context: typer.Context,
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE...", help="MATPOWER .m; GasLib .net, .scn; PyPSA .nc; a folder.")
    ],
    out: NewCase,
    coupling: Annotated[
        Path | None, typer.Option(metavar="FILE", help="generator, gas_node, heat_rate: the plants that burn gas.")
    ] = None,
    blocks: Annotated[
        int | None, typer.Option(metavar="N", help="Equal blocks for each curved cost. Default: fine at the optimum.")
    ] = None,
    gas_price: Annotated[float, typer.Option(metavar="PRICE", help=f"Of every gas source, in {GAS.price}.")] = 3.0,
    reversible: Annotated[
        bool,
        typer.Option("--reversible/--one-way", help="Gas flows both ways where GasLib lets it; one way is quicker."),
    ] = True,
    drop: Drop = None,
    start: Annotated[str | None, typer.Option("--from", metavar="DATE", help="RTS-GMLC: the first day.")] = None,
    days: Annotated[int | None, typer.Option(metavar="N", help="RTS-GMLC: how many. Default: to its end.")] = None,
) -> None:
    """Make a case from MATPOWER, GasLib, PyPSA or RTS-GMLC files."""
    from seqeq.scenarios.writing.saving import new_place

    with new_place(out), progress_line() as progress:
        case = seqeq.import_case(*files, **passed_on(context, "files"), progress=progress)
        progress(f"writing {out}")
        case.save(out)
    print(case.description.replace("\n", "\n- "))
    print_notes(case, besides=case.description)
    print(f"Wrote {out}: {contents(case)}.")


def export(
    case: CaseArgument,
    out: Annotated[Path, typer.Option(metavar="FILE.nc", help="The network to write.")],
    day_ahead: DayAhead = "nodal",
    drop: Drop = None,
) -> None:
    """Write a case's day-ahead market as a PyPSA network."""
    with progress_line() as progress:
        progress(f"writing {out}")
        network = seqeq.export_case(case, out, day_ahead=day_ahead, drop=drop)
    for note in network.meta["notes"]:
        print(f"Note: {note}")
    print(f"Wrote {out}, the {day_ahead} day-ahead market of {network.name}.")
