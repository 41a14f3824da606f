"""What the terminal shows of a case."""

import seqeq


def contents(case: "seqeq.Case") -> str:
    """What a case holds, in one line."""
    units = case.units
    sizes = {name: len(frame) for name, frame in case.tables.items()}
    scenario = "wind scenario" if case.uncertain == ["wind"] else "scenario"
    counts = [
        (len(case.periods), units.period, f"{units.period}s"),
        (len(case.windows) * (len(case.windows) > 1), "window", "windows"),
        (len(case.probabilities) if case.uncertain else 0, scenario, f"{scenario}s"),
        (sizes["generators"], "generator", "generators"),
        (len(case.committable), "of them committable", "of them committable"),
        (sizes["wind_farms"], "wind farm", "wind farms"),
        (sizes["gas_suppliers"], "gas supplier", "gas suppliers"),
        (sizes["storage"], "store", "stores"),
        (sizes["flexible_demand"], "flexible demand", "flexible demands"),
        (sizes["links"], "link", "links"),
        (sizes["virtual_bidders"], "virtual bidder", "virtual bidders"),
        (len(case.buses) if units.power.links(case) else 0, "bus", "buses"),
        (len(set(case.zones.values())), "zone", "zones"),
        (sizes["lines"], "line", "lines"),
        (len(case.nodes) if units.gas.links(case) else 0, "gas node", "gas nodes"),
        (sizes["pipes"], "pipe", "pipes"),
        (len(case.requirements), "kind of reserve", "kinds of reserve"),
    ]
    return ", ".join(f"{count:,} {one if count == 1 else many}" for count, one, many in counts if count)


def print_notes(case: "seqeq.Case", besides: str = "") -> None:
    for note in case.notes:
        if note not in besides:
            print(f"Note: {note}")
