"""`seqeq audit`."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

import seqeq
from seqeq.scenarios.errors import InputError
from seqeq.scenarios.text import printable


def audit(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The --out folder of run or compare.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print the findings as JSON, and nothing else.")] = False,
) -> None:
    """Check a stored result against its case, from the files alone."""
    from seqeq.experiments.comparison import Comparison, misstated, stored_runs

    if isinstance(stored := stored_runs(folder), Comparison):
        designs = {
            design: _audit(result, folder / design) | {"design": design} for design, result in stored.results.items()
        }
        faults = misstated(stored, folder)
        holds = not faults and all(design["holds"] for design in designs.values())
        found = {"holds": holds, "faults": faults, "designs": designs}
        text = "\n\n".join([*map(_text, designs.values()), *(f"The comparison FAILS at {fault}" for fault in faults)])
    else:
        found = _audit(stored or seqeq.load_result(folder), folder)
        text = _text(found)
    print(json.dumps(found, indent=2) if as_json else text)
    raise typer.Exit(int(not found["holds"]))


def _audit(result: "seqeq.Result", folder: Path) -> dict[str, Any]:
    from seqeq.market.results.auditing import findings

    try:
        found, notes = findings(result, result.summary), result.notes
    except InputError:
        raise InputError(printable(f"{folder}: this seqeq has no design {result.design!r}. Upgrade it.")) from None
    except (KeyError, TypeError) as error:
        raise InputError(f"{folder / 'summary.json'} is damaged ({error!r}). Run the case again.") from None
    return {"case": result.case.name, "design": result.design, "status": result.status, **found, "notes": notes}


def _text(found: dict[str, Any]) -> str:
    title, count = printable(f"{found['case']} under {found['design']}"), found["fault_count"]
    lines = [f"{title}: the audit holds. Its quantities, flows, prices, costs and profits fit the case."]
    if found["not_checked"]:
        lines = [f"{title}: the audit holds in all that it could check."]
    if count:
        lines = [f"{title}: the audit FAILS, with {count:,} fault{'s' * (count > 1)}."]
        lines += [f"  {fault}" for fault in found["faults"]]
        if count > len(found["faults"]):
            lines.append(f"  and {count - len(found['faults']):,} more")
    lines += [f"Not checked: {what}." for what in found["not_checked"]]
    if found["status"] != "optimal":
        lines.append(printable(f"The run itself ended as {found['status']}."))
    return "\n".join(lines + [printable(f"Note: {note}") for note in found["notes"]])
