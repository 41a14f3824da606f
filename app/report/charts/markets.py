"""Charts of one run's markets. Each raises InputError, saying why, where the run has nothing of the kind."""

import altair as alt
import pandas as pd

from seqeq.market.designs import all_designs
from seqeq.market.results.result import Result
from seqeq.report import style
from seqeq.report.colours import (
    BALANCING_RANGE,
    DAY_AHEAD,
    FOUND,
    GREY,
    INK,
    KINDS,
    TROUBLE,
    of_agents,
    of_places,
    of_stages,
)
from seqeq.report.style import Chart, colour, plot, tip
from seqeq.scenarios.errors import InputError
from seqeq.scenarios.text import either, quoted, suggestion

_MOST_PRODUCERS, _MOST_SCENARIOS, _MOST_NAMED = 40, 10, 8
_FIRST = "Day-ahead"


def label(result: Result) -> str:
    return f"{result.case.name}, {style.title_of(result)}"


def dispatch(result: Result, scenario: str | None = None, carrier: str = "power") -> Chart:
    """The day-ahead schedule, or the final output in one scenario. A single period has room for all of these."""
    units = result.case.units
    if scenario is not None and scenario not in result.case.probabilities:
        raise InputError(f"there is no scenario {quoted(scenario)}.{suggestion(scenario, result.case.probabilities)}")
    rows = _traded(_net_sales(result), carrier)
    by_market = scenario is None and _few_markets(result)
    rows = rows if by_market else rows[rows["scenario"] == (scenario or "")]
    sellers = rows[rows["kind"] != "consumer"].assign(market=_markets)
    # Steady output goes at the bottom of the pile and wind on top, so that each band is easy to follow.
    each = sellers.groupby("name", sort=False).agg(kind=("kind", "first"), mean=("quantity", "mean"))
    each["use"] = each["mean"] / sellers.groupby("name")["quantity"].max().clip(lower=1e-9)
    order = each.assign(wind=each["kind"] == "wind").sort_values(["wind", "use"], ascending=[True, False]).index
    if len(each) <= _MOST_NAMED:
        field, colours = "name", of_agents(each["kind"].to_dict())
    else:
        field, colours = "kind", {kind: KINDS.get(kind, GREY) for kind in each["kind"]}
        order = each.loc[order].sort_values("kind", key=lambda kind: kind != "thermal", kind="stable").index
    periods, unit, across = result.case.periods, units.carriers[carrier].rate, "market" if by_market else "period"
    sellers = sellers.set_index("name").loc[order].reset_index().query("quantity != 0")
    sellers = style.stacked(sellers[[across, "name", "kind", "quantity"]], "quantity", across)
    demand = pd.DataFrame({"period": periods, "demand": result.case.demand_of(carrier)})
    if scenario and f"{carrier}_demand" in result.case.uncertain:
        number = list(result.case.probabilities).index(scenario)
        demand["demand"] = sum(own[number] for own in result.case.series(f"{carrier}_demand").values())
    if by_market:
        bars = plot(sellers).mark_bar().encode(_market_axis(result))
        line = plot(demand).mark_rule(color=INK, strokeWidth=2).encode(y="demand:Q")
        title, marks = f"{carrier.capitalize()} dispatch, day-ahead and in each scenario", "Black line: demand"
    else:
        bars = style.period_bars(sellers, result.case)
        line = style.period_bars(demand, result.case, stroke=INK, strokeWidth=2).encode(y="demand:Q", y2="demand:Q")
        title = f"Final {carrier} dispatch in scenario {scenario}" if scenario else f"Day-ahead {carrier} dispatch"
        marks = "Black marks: demand"
    bars = bars.encode(
        alt.Y("bottom:Q", title=f"{carrier.capitalize()} ({unit})"),
        colour(field, colours),
        y2="top:Q",
        stroke=alt.value("white"),
        strokeWidth=alt.value(0.5 if len(periods) <= 100 else 0),
        tooltip=["name:N", f"{across}:N", tip("quantity", unit)],
    )
    marks += " apart from power plants." if carrier == "gas" else "."
    return style.styled((bars + line).properties(width=style.WIDTH), title, f"{label(result)}. {marks}")


def merit_order(result: Result, period: int | None = None) -> Chart:
    """Offers in order of price, by default in the period of peak demand."""
    units = result.case.units
    case = result.case
    demand = pd.Series(case.demand_of("power"), case.periods)
    period = int(demand.idxmax()) if period is None else period
    if period not in case.periods:
        raise InputError(f"there is no period {period!r}; the case has 1 to {len(case.periods)}.")
    posted, sold = (t[t["period"] == period].query("stage == 'day_ahead'") for t in (result.prices, result.schedule))
    sold = sold.set_index("name")["quantity"]
    gas = posted[posted["carrier"] == "gas"].set_index("location")["price"]
    priced = (kind := result.market_design.signal) and kind.priced
    signal = result.signals.loc[result.signals["period"] == period, "signal"].sum() if priced else 0
    expected = {farm: case.forecast_of(farm)[period - 1] for farm in case.wind_farms["name"]}
    if kind and kind.kind == "offer":
        expected |= result.signals[result.signals["period"] == period].set_index("group")["signal"].dropna().to_dict()
    rows = [(farm, "wind", max(wind, sold[farm]), 0.0) for farm, wind in expected.items()]
    made = result.offers.query("period == @period and market == 'day_ahead' and step == 0").set_index("name")
    for plant in case.rows("generators"):
        fuel = plant.heat_rate * (gas.get(plant.gas_node, gas.mean()) + signal) if plant.heat_rate else 0
        size = case.planned(
            "availability", plant.name, plant.capacity, made["quantity"].get(plant.name, plant.capacity)
        )
        asked = made["price"].get(plant.name, case.cost_of(plant)[period - 1])
        rows.append((plant.name, "gas-fired" if plant.heat_rate else "thermal", size[period - 1], asked + fuel))
    offers = pd.DataFrame(rows, columns=["name", "kind", "capacity", "offer"]).round({"offer": 6})
    offers["sold"] = offers["name"].map(sold).clip(lower=0)
    offers = offers.assign(idle=offers["capacity"] - offers["sold"]).sort_values(["offer", "idle"], kind="stable")
    offers["end"] = offers["capacity"].cumsum()
    offers["start"] = offers["end"] - offers["capacity"]
    offers["used"], offers["middle"] = offers["start"] + offers["sold"], (offers["start"] + offers["end"]) / 2
    price = posted.loc[posted["carrier"] == "power", "price"]
    top, total = max(offers["offer"].max(), price.max(), 1), offers["capacity"].sum()
    offers["base"] = (offers["offer"].abs() < top / 60) * -top / 60  # so that an offer at no cost can be seen
    x = alt.X(
        "start:Q",
        title=f"Capacity offered ({units.power.rate})",
        scale=alt.Scale(nice=False),
        axis=alt.Axis(grid=False),
    )
    y = alt.Y("offer:Q", title=f"Offer ({units.power.price})", scale=alt.Scale(domainMax=1.15 * top, nice=False))
    sizes = tip("capacity", f"Offered, {units.power.rate}"), tip("sold", f"Sold, {units.power.rate}")
    shown = ["name:N", tip("offer", units.power.price), *sizes]
    kinds = colour("kind", {kind: KINDS[kind] for kind in offers["kind"]})
    blocks = plot(offers).encode(x, y, kinds, y2="base:Q", tooltip=shown)
    upright = {"angle": 270, "align": "left", "dx": 4} if len(offers) > 8 else {"dy": -9}
    names = plot(offers[offers["capacity"] > total / 80]).mark_text(fontSize=11, limit=70, **upright)
    virtual = -sum(sold[bidder.name] for bidder in case.rows("virtual_bidders") if bidder.carrier == "power")
    cleared = plot(pd.DataFrame({"demand": [demand[period] + virtual], "price": price.mean()}))
    chart = alt.layer(
        blocks.mark_rect(opacity=0.3, stroke="white").encode(x2="end:Q"),
        blocks.mark_rect(stroke="white").encode(x2="used:Q"),
        cleared.mark_rule(strokeDash=[5, 4], color=INK).encode(x="demand:Q"),
        cleared.mark_rule(strokeDash=[5, 4], color=DAY_AHEAD).encode(y="price:Q"),
        names.encode(x="middle:Q", y="offer:Q", text="name:N"),
    )
    mean = "mean " if price.nunique() > 1 else ""
    dashed = f"Dashed: demand of {demand[period]:,.0f} {units.power.rate}, "
    if virtual:
        dashed += f"{virtual:+,.0f} by virtual bidders, "
    dashed += f"{mean}price of {units.cash(price.mean())}/{units.power.amount}."
    when = f"in {units.period} {period}" if case.times is None else f"at {case.times[period - 1]:%Y-%m-%d %H:%M}"
    return style.styled(chart, f"Merit order {when}", f"{label(result)}. Solid: sold day-ahead. {dashed}")


def prices(result: Result, carrier: str = "power") -> Chart:
    units = result.case.units
    rows, periods, unit = _traded(result.prices, carrier), result.case.periods, units.carriers[carrier].price
    if _few_markets(result):
        return _prices_by_market(result, rows, carrier)
    first, second = rows[rows["stage"] == "day_ahead"], rows[rows["stage"] == "balancing"]
    means = expected_prices(result, rows)
    lines = means.melt(ignore_index=False, var_name="series", value_name="price").reset_index()
    spread = second.groupby("period")["price"].agg(low="min", high="max").reset_index()
    typical = first["price"].abs().median()
    spiky = rows["price"].abs().max() > 8 * typical > 0
    scale = style.compressed(rows["price"], typical) if spiky else {"scale": alt.Scale(zero=False)}
    colours = colour("series", of_stages(means) | {"Balancing, range": BALANCING_RANGE})
    steps = pd.concat([spread.assign(period=spread["period"] + side) for side in (-0.499, 0.499)])
    band = plot(steps.assign(series="Balancing, range")).mark_area(opacity=0.45)
    band = band.encode(
        style.period_axis(result.case), alt.Y("low:Q", title=f"Price ({unit})", **scale), colours, y2="high:Q"
    )
    shown = ["series:N", tip("price", unit)]
    line = plot(lines).encode(style.period_axis(result.case), colours, y="price:Q", tooltip=shown)
    notes = [f"{label(result)}."]
    if second["location"].nunique() > 1:
        notes.append("Lines are means over places; the range covers all of them.")
    chart = band + line.mark_line(point=len(periods) <= 48)
    if spiky:
        notes.append("Compressed scale.")
    return style.styled(chart, f"{carrier.capitalize()} prices", " ".join(notes))


def expected_prices(result: Result, rows: pd.DataFrame) -> pd.DataFrame:
    """Periods by stages: the mean of these prices over places, as expected over each stage's markets."""
    means = rows.groupby(["stage", "scenario", "period"], sort=False)["price"].mean().reset_index()
    weighted = means["price"] * means["scenario"].map(result.chances)
    table = weighted.groupby([means["period"], means["stage"]]).sum().unstack()
    titles = {stage.name: f"{style.cost_title(stage.name)}, expected" for stage in result.market_design.stages}
    return table.reindex(columns=list(titles)).rename(columns=titles | {"day_ahead": _FIRST}).rename_axis(columns=None)


def _prices_by_market(result: Result, rows: pd.DataFrame, carrier: str) -> Chart:
    units = result.case.units
    means = rows.assign(market=_markets).groupby(["market", "stage"], as_index=False)["price"].mean()
    means["shade"] = means["stage"].map(of_stages(stage.name for stage in result.market_design.stages))
    y = alt.Y("price:Q", title=f"Price ({units.carriers[carrier].price})")
    base = plot(means).encode(_market_axis(result), y)
    bars = base.mark_bar().encode(color=alt.Color("shade:N", scale=None))
    figures = base.mark_text(dy=-8, fontSize=12).encode(text=alt.Text("price:Q", format=",.2f"))
    title = f"{carrier.capitalize()} prices, day-ahead and in each scenario"
    note = " Means over places." if len(rows) > len(means) else ""
    return style.styled((bars + figures).properties(width=style.WIDTH), title, f"{label(result)}.{note}")


def convergence(result: Result) -> Chart:
    """The search for prices in each market, without the later rounds that look for ranges and share ties."""
    units = result.case.units
    if result.rounds.empty:
        raise InputError("the central engine holds no auction; use --engine agents to see rounds.")
    rounds = result.rounds.assign(market=result.rounds["stage"] + " " + result.rounds["scenario"])
    rounds = rounds[rounds["window"] == 1] if "window" in rounds else rounds
    hull, rounds = rounds[rounds["phase"] == "hull"], rounds[~rounds["phase"].isin(["commitment", "virtual"])]
    rounds = rounds[~(rounds["phase"] != "prices").groupby(rounds["market"]).cummax()]
    rounds = pd.concat([rounds, hull.assign(market="hull", stage="hull")], ignore_index=True) if len(hull) else rounds
    names = {"balancing": "Balancing, one line a scenario", "day_ahead": "Day-ahead", "both": "All markets at once"}
    between = {
        stage.name: f"{style.cost_title(stage.name)}, one line a group" for stage in result.market_design.stages[1:-1]
    }
    names |= between | {"hull": "Convex-hull prices"}
    rounds = rounds.assign(step=rounds.groupby("market").cumcount() + 1, series=rounds["stage"].map(names))
    of_stage = of_stages(stage.name for stage in result.market_design.stages)
    colours = {name: of_stage.get(stage, FOUND) for stage, name in names.items()}
    x = alt.X("step:Q", title="Round", scale=alt.Scale(zero=False, nice=False), axis=alt.Axis(tickMinStep=1))
    if (last := rounds["step"].max()) > 30:  # one long auction would squeeze the short ones against the axis
        x = x.scale(type="log", nice=False).axis(values=[t for i in range(5) for t in (10**i, 3 * 10**i) if t <= last])
    elif last < 10:  # or an auction of two rounds would get a round 1.5
        x = x.axis(values=list(range(1, last + 1)), format="d")
    # In a search for Stoch's schedule every proposal balances, and what closes is the gap to the bound.
    searched = result.market_design.stochastic and not rounds["imbalance"].any()
    rates = ", ".join(dict.fromkeys(carrier.rate for carrier in units.carriers.values()))
    left = ("gap", f"Gap to the bound ({units.money})") if searched else ("imbalance", f"Imbalance ({rates})")
    posted = "power_price", f"Mean power price posted ({units.power.price})"
    if result.details["options"].get("operators") == "separate":  # each exchange balances, and they disagree on fuel
        posted = "gas_price", f"Mean gas price posted ({units.gas.price})"
        left = "gap", f"What the power side could gain ({units.money})"
        rounds = rounds[rounds["gap"].notna()]  # before that bids are collected, or gas is short
    legend = colour("series", {name: colours[name] for name in rounds["series"].unique()})
    panels = []
    for column, title in (posted, left):
        y = alt.Y(f"{column}:Q", title=title, **style.compressed(rounds[column], 10 if column == "power_price" else 1))
        if column == "gas_price":  # it starts near its end, so a scale from zero would hide its moves
            y = alt.Y(f"{column}:Q", title=title, scale=alt.Scale(zero=False))
        later, rows = rounds["scenario"] != "", rounds[["market", "series", "step", column]]
        thin = plot(rows[later]).mark_line(strokeWidth=1, opacity=0.6).encode(x, y, legend, detail="market:N")
        bold = plot(rows[~later]).mark_line(strokeWidth=2.5, point=True).encode(x, y, legend, detail="market:N")
        panels.append((thin + bold).properties(width=style.WIDTH // 2 - 40))
    return style.styled(alt.hconcat(*panels), "How the prices converge", f"{label(result)}. Compressed scales.")


def profits(result: Result) -> Chart:
    units = result.case.units
    rows = result.profits[~result.profits["kind"].isin(["consumer", "operator"])]
    means = result.expected_profits().loc[rows["name"].unique(), "total"]
    shown = means[means.index.isin(means.abs().nlargest(_MOST_PRODUCERS).index)]
    rows = rows.loc[rows["name"].isin(shown.index), ["name", "scenario", "total"]]
    loses = rows["total"] < -result.certificate.tolerance * result.certificate.market_size
    rows = rows.assign(series=loses.map({True: "Scenario with a loss", False: "Scenario"}))
    rows = pd.concat([rows, shown.reset_index().assign(scenario="all", series="Expected")])
    colours = colour("series", {"Scenario": GREY, "Scenario with a loss": TROUBLE, "Expected": INK})
    shapes = alt.Scale(domain=["Scenario", "Scenario with a loss", "Expected"], range=["circle", "triangle", "diamond"])
    typical = max(rows["total"].abs().max() / 300, 1)
    chart = plot(rows).properties(height=20 * len(shown)).mark_point(filled=True, size=70).encode(
        alt.X("total:Q", title=f"Profit ({units.money})", **style.compressed(rows["total"], typical)),
        alt.Y("name:N", title=None, sort=None, axis=alt.Axis(grid=True)),
        colours,
        alt.Shape("series:N", scale=shapes, title=None),
        opacity=alt.condition(alt.datum.series == "Expected", alt.value(1), alt.value(0.7)),
        tooltip=["name:N", "scenario:N", tip("total", units.money)],
    )  # fmt: skip
    some = f" The {len(shown)} largest of {len(means)} producers." if len(shown) < len(means) else ""
    return style.styled(chart, "Profits by scenario", f"{label(result)}. Compressed scale.{some}")


def signals(result: Result) -> Chart:
    units = result.case.units
    rows = result.signals[result.signals["period"] != "all"].astype({"period": int})
    if rows.empty or not (signal := result.market_design.signal):
        posting = either((design.name for design in all_designs() if design.signal), "and")
        raise InputError(f"only {posting} post a signal, and only to gas-fired plants or wind farms.")
    if signal.kind == "offer":
        return _wind_offers(result, rows)
    if signal.priced:
        bars = style.period_bars(rows.assign(zero=0), result.case, color=FOUND).encode(
            alt.Y("signal:Q", title=f"Adjustment χ ({units.gas.price})"),
            y2="zero:Q",
            tooltip=["period:Q", tip("signal", units.gas.price, ".3f"), tip("payment", f"Plants pay, {units.money}")],
        )
        return style.styled(bars, "Price signal", f"{label(result)}. Added to the gas price that plants pay day-ahead.")
    rows = style.stacked(rows.assign(capped=rows["signal"].notna()), "fuel")
    bars = style.period_bars(rows, result.case, stroke="white", strokeWidth=0.5).encode(
        alt.Y("bottom:Q", title=f"Gas burnt day-ahead ({units.gas.amount})"),
        colour("group", of_places(rows["group"].unique()), signal.group.capitalize()),
        y2="top:Q",
        opacity=alt.condition(alt.datum.capped, alt.value(1), alt.value(0.3)),
        tooltip=[
            "group:N",
            "period:Q",
            tip("fuel", units.gas.amount),
            tip("price", f"Price of the cap, {units.gas.price}", ".3f"),
        ],
    )
    return style.styled(bars, "Volume signal", f"{label(result)}. Solid: capped by the operator. Pale: no cap.")


def _wind_offers(result: Result, rows: pd.DataFrame) -> Chart:
    case, rate = result.case, result.case.units.power.rate
    forecast = [case.forecast_of(farm)[period - 1] for farm, period in zip(rows["group"], rows["period"], strict=True)]
    rows = rows.assign(forecast=forecast, offer=rows["signal"].fillna(pd.Series(forecast, rows.index)), zero=0)
    rows = rows.groupby("period", as_index=False)[["forecast", "offer", "zero"]].sum()
    bars = style.period_bars(rows, case, color=KINDS["wind"]).encode(
        alt.Y("offer:Q", title=f"Wind, all farms ({rate})"),
        y2="zero:Q",
        tooltip=["period:Q", tip("offer", f"Offer, {rate}"), tip("forecast", f"Forecast, {rate}")],
    )
    marks = style.period_bars(rows, case, stroke=INK, strokeWidth=2).encode(y="forecast:Q", y2="forecast:Q")
    return style.styled(bars + marks, "Wind offered day-ahead", f"{label(result)}. Black marks: the forecast.")


def _few_markets(result: Result) -> bool:
    return len(result.case.periods) == 1 and len(result.chances) <= 1 + _MOST_SCENARIOS


def _markets(rows: pd.DataFrame) -> pd.Series:
    return rows["scenario"].where(rows["stage"] != "day_ahead", _FIRST)


def _market_axis(result: Result) -> alt.X:
    scale = alt.Scale(domain=[_FIRST, *list(result.chances)[1:]], paddingInner=0.3, paddingOuter=0.3)
    return alt.X("market:N", title="Market", scale=scale, axis=alt.Axis(labelAngle=0, labelLimit=70))


def _net_sales(result: Result) -> pd.DataFrame:
    """The schedule, with what each link adds to a carrier in place of what it takes."""
    rows, links = result.schedule, result.case.rows("links")
    parts = [rows[~rows["name"].isin([link.name for link in links])]]
    for link in links:
        own, gains = rows[rows["name"] == link.name], {link.from_carrier: -1.0}
        gains[link.to_carrier] = gains.get(link.to_carrier, 0) + link.efficiency
        parts += [own.assign(carrier=c, quantity=own["quantity"] * gain) for c, gain in gains.items() if gain]
    return pd.concat(parts)


def _traded(table: pd.DataFrame, carrier: str) -> pd.DataFrame:
    rows = table[table["carrier"] == carrier]
    if rows.empty:
        raise InputError(f"this case trades no {carrier}.")
    return rows
