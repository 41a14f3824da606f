"""`seqeq import`."""

from pathlib import Path
from typing import Annotated

import typer

from seqeq.cli.cases import contents, print_notes


def import_files(
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE...", help="MATPOWER .m; GasLib .net and .scn; PyPSA .nc or folder.")
    ],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The new case: a folder, or a workbook ending in .xlsx.")],
    coupling: Annotated[
        Path | None, typer.Option(metavar="FILE", help="generator, gas_node, heat_rate: the plants that burn gas.")
    ] = None,
    blocks: Annotated[int, typer.Option(metavar="N", help="Offer blocks for each curved cost.")] = 10,
    gas_price: Annotated[float, typer.Option(metavar="PRICE", help="Of every gas source, in $/kcf.")] = 3.0,
    reversible: Annotated[bool, typer.Option("--reversible", help="Let gas flow both ways. Slower to run.")] = False,
) -> None:
    """Make a case from MATPOWER, GasLib or PyPSA files."""
    from seqeq.scenarios.importers.joining import import_case
    from seqeq.scenarios.writing import check_place

    check_place(out)
    case = import_case(*files, coupling=coupling, blocks=blocks, gas_price=gas_price, reversible=reversible)
    case.save(out)
    print(case.description.replace("\n", "\n- "))
    print_notes(case, besides=case.description)
    print(f"Wrote {out}: {contents(case)}.")
