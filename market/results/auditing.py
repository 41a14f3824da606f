"""The one door to the audit, which is told a design's rules in words and does its own arithmetic."""

from dataclasses import asdict, replace
from typing import Any

from seqeq.audit.arrays import Rules
from seqeq.audit.checks import audit
from seqeq.market.designs import design_described
from seqeq.market.results.result import TABLES, Result


def findings(result: Result, summary: dict[str, Any]) -> dict[str, Any]:
    """Audit the result's tables and this summary: whether they hold, the faults, and what was not checked."""
    if not result.cleared:
        return {"holds": False, "fault_count": 1, "faults": [f"summary.json: {result.notes[0]}"], "not_checked": []}
    design = design_described(summary.get("own_design", summary["design"]))
    kind, by = (design.signal.kind, design.signal.by) if design.signal else (None, None)
    rules = Rules(design.stochastic, kind, by, [asdict(stage) for stage in design.stages[1:-1]])
    return audit(result.case, rules, summary, {table: getattr(result, table) for table in TABLES})


def audited(result: Result) -> Result:
    """The result with the audit's findings. A fault fails the certificate, whatever the agents say of themselves."""
    report = findings(result, result.summary | {"audit": None})
    details = result.details | {"audit": report}
    if report["holds"]:
        return replace(result, details=details)
    if result.status != "not_converged":
        details["notes"] = [f"The audit FAILS, so do not use these figures. {report['faults'][0]}", *result.notes]
    failed = replace(result.certificate, holds=False)
    return replace(result, details=details, status="not_converged", certificate=failed)
