"""Refuse a ratio that is so small that the solver would take it for zero, or miss the limit that it meets."""

from seqeq.scenarios.case import Case
from seqeq.scenarios.errors import InputError
from seqeq.scenarios.text import printable, quoted

# HiGHS drops a coefficient of 10⁻⁹, and a market may miss its balance by 10⁻⁵. Both are in the engine's units.
_LEAST = 1e-6
_LEAST_TOP_EMISSION = 1e-4  # of the dirtiest plant, or whole megawatts would fit into what the cap may be missed by
_LEAST_LINEPACK = 1e-8  # a short pipe has a small one, which does no harm until it is dropped
_RATIOS = (
    ("generators", "heat_rate", "Raise it, or leave it empty for a plant that burns no gas."),
    ("links", "efficiency", "Raise it, or take the link out."),
    ("storage", "charge_efficiency", "Raise it, or set charge_capacity to 0."),
    ("storage", "discharge_efficiency", "Raise it, or take the store out."),
    ("pipes", "flow_constant", "Raise it, or take the pipe out."),
)


def require_solvable_ratios(given: Case, inside: Case) -> None:
    """`inside` is the case in the engine's units, where a figure is small only if it is so beside the others."""
    for table, column, advice in _RATIOS:
        _require_at_least(_LEAST, given, inside, table, column, advice)
    advice = "Set it and initial_linepack to 0."
    _require_at_least(_LEAST_LINEPACK, given, inside, "pipes", "linepack_constant", advice)
    if given.carbon_cap is not None:
        all_small = inside.tables["generators"]["emission_rate"].abs().max() < _LEAST_TOP_EMISSION
        least = _LEAST_TOP_EMISSION if all_small else _LEAST
        advice = "Set it to 0, or count emissions, their cap and their price in a smaller unit."
        _require_at_least(least, given, inside, "generators", "emission_rate", advice)


def _require_at_least(least: float, given: Case, inside: Case, table: str, column: str, advice: str) -> None:
    figures = inside.tables[table][column].abs().to_numpy(float)
    for row in ((figures > 0) & (figures < least)).nonzero()[0]:
        name, figure = given.tables[table].iloc[row][["name", column]]
        problem = f"{figure:g} is too small to solve with, beside the case's other figures."
        raise InputError(printable(f"{table}, row {quoted(name)}, column {column}: {problem} {advice}"))
