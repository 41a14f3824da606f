"""`seqeq check`, `cases` and `new`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from seqeq.scenarios.case import Case

CaseArgument = Annotated[str, typer.Argument(metavar="CASE", help="A folder, an .xlsx workbook or a built-in case.")]


def contents(case: "Case") -> str:
    """What a case holds, in one line."""
    sizes = {name: len(frame) for name, frame in case.tables.items()}
    counts = [
        (len(case.periods), "hour", "hours"),
        (len(case.probabilities) if sizes["wind"] else 0, "wind scenario", "wind scenarios"),
        (sizes["generators"], "generator", "generators"),
        (sizes["wind_farms"], "wind farm", "wind farms"),
        (sizes["gas_suppliers"], "gas supplier", "gas suppliers"),
        (sizes["storage"], "store", "stores"),
        (len(case.buses) if sizes["lines"] else 0, "bus", "buses"),
        (sizes["lines"], "line", "lines"),
        (len(case.nodes) if sizes["pipes"] else 0, "gas node", "gas nodes"),
        (sizes["pipes"], "pipe", "pipes"),
    ]
    return ", ".join(f"{count:,} {one if count == 1 else many}" for count, one, many in counts if count)


def print_notes(case: "Case", besides: str = "") -> None:
    for note in case.notes:
        if note not in besides:
            print(f"Note: {note}")


def check(case: CaseArgument) -> None:
    """Read and validate a case, listing every fault."""
    from seqeq.scenarios.reading import load_case

    loaded = load_case(case)
    print(f"{loaded.name} is valid: {contents(loaded)}.")
    if loaded.description:
        print(loaded.description)
    print_notes(loaded, besides=loaded.description)


def cases() -> None:
    """List the built-in cases."""
    from seqeq.scenarios.builtin import BUILT_IN

    for name, build in BUILT_IN.items():
        print(f"{name:<15}{build().description.splitlines()[0]}")
    print("\n`seqeq check NAME` says where a case's figures come from; `seqeq new DIR --from NAME` copies it.")


def new(
    path: Annotated[Path, typer.Argument(metavar="DIR", help="A new folder, or a workbook ending in .xlsx.")],
    source: Annotated[str, typer.Option("--from", metavar="CASE", help="The case to copy.")] = "five-unit-344",
) -> None:
    """Copy a case to edit, as a folder or a workbook."""
    from seqeq.scenarios.reading import load_case

    case = load_case(source)
    name = path.stem if path.suffix.lower() == ".xlsx" else path.resolve().name
    case.replace(name=name or case.name).save(path)
    print(f"Wrote {path}, a copy of {case.name}: {contents(case)}.")
    print_notes(case)
