"""The market lab's routes. The server keeps no student's setting: that is in the page's address."""

import asyncio
import tempfile
import time
from pathlib import Path
from typing import Any

import altair as alt
import pandas as pd
from fastapi import FastAPI, HTTPException, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import JSONResponse

from seqeq.agents.offers.named import NAMED
from seqeq.agents.offers.sellers import Sellers
from seqeq.experiments.bidding.wording import figure_table, owner_table
from seqeq.experiments.classroom.lab import Controls, Experiment, number
from seqeq.experiments.classroom.manual_auction import ManualAuction
from seqeq.market.options import CHOICES
from seqeq.report import style
from seqeq.report.catalogue import chart_of
from seqeq.report.colours import DAY_AHEAD, INK
from seqeq.scenarios.case import Case
from seqeq.scenarios.errors import InputError, NoAnswerError
from seqeq.scenarios.goods import CARRIERS
from seqeq.scenarios.storing import csv_bytes
from seqeq.web.jobs import Job, Jobs
from seqeq.web.server import download, new_app, page, templates
from seqeq.web.wording import figure

_CHARTS = {
    "merit-order": "Merit order",
    "dispatch": "Who makes the power",
    "gas-dispatch": "Who supplies the gas",
    "prices": "Power prices",
    "gas-prices": "Gas prices",
    "convergence": "The auction's progress",
    "signals": "The operator's signal",
}


def lab_app(case: Case) -> FastAPI:
    app, jobs = new_app(), Jobs(case)
    owners = list(dict.fromkeys(unit.owner for unit in Sellers(case).units.values()))

    def job_of(name: str) -> Job:
        if name not in jobs.known:
            raise HTTPException(404, "this experiment is no longer kept; change a setting or reload the page")
        return jobs.known[name].asked()

    @app.get("/")
    def front(request: Request) -> Response:
        choices: dict[str, Any] = {
            "owners": owners,
            "strategies": NAMED,
            "pricing": CHOICES["pricing"],
            "charts": _CHARTS,
        }
        return page("lab.html", case=case, controls=Controls.read(request.query_params), **choices)

    @app.post("/runs")
    def start(request: Request) -> Response:
        return JSONResponse({"run": jobs.start(Controls.read(request.query_params))})

    @app.get("/runs/{name}")
    async def follow(name: str) -> Response:
        """The result as soon as there is one, or after half a second the progress. Waiting takes no thread."""
        job, until = job_of(name), time.monotonic() + 0.5
        while not job.done.is_set():
            if time.monotonic() > until:
                return JSONResponse({"progress": job.answer.progress})
            await asyncio.sleep(0.01)
        if job.answer.experiment is None:
            raise NoAnswerError(job.error)
        return JSONResponse(await run_in_threadpool(overview, job.answer.experiment))

    @app.delete("/runs/{name}")
    def cancel(name: str) -> Response:
        job_of(name).cancelled = True
        return Response(status_code=204)

    @app.get("/runs/{name}/{part}")
    def look(name: str, part: str, request: Request) -> Response:
        done = job_of(name).answer.experiment
        if done is None or part not in _PARTS:
            raise HTTPException(404)
        context = _PARTS[part](done, dict(request.query_params))
        macro = getattr(templates(done.result.case.units).get_template("lab_parts.html").module, part)
        return Response(macro(done, **context), 200, None, "text/html")

    @app.get("/lab.xlsx")
    def saved_case(request: Request) -> Response:
        controls = Controls.read(request.query_params)
        job = jobs.known[jobs.start(controls)]  # the page has just solved it, and that answer is shared
        while not job.asked().done.wait(1):
            pass
        command = job.answer.experiment.command if job.answer.experiment else controls.command(case, False)
        about = f"{case.description}\nAs set in the lab. To run it: {command}".strip()
        with tempfile.TemporaryDirectory() as folder:
            controls.applied(case).replace(description=about).save(path := Path(folder, "lab.xlsx"))
            return download(path.read_bytes(), "lab.xlsx")

    @app.get("/signal.csv")
    def saved_signal(request: Request) -> Response:
        if (table := Controls.read(request.query_params).signal_table(case)) is None:
            raise InputError("this setting has no signal of your own")
        return download(csv_bytes(table), "signal.csv")

    return app


def overview(done: Experiment) -> dict[str, object]:
    units, chances = done.result.case.units, done.result.case.probabilities
    tables = [figure_table(done.contest.summary, units), owner_table(done.contest.owners, units)]
    tables = tables if done.controls.strategic else []
    expected = done.unserved.drop("").mul(pd.Series(chances), axis=0).sum()
    macros: Any = templates(units).get_template("lab_parts.html").module
    html = macros.headline(done, expected) + macros.overview(done, _sellers(done), tables)
    return {"html": html, "rounds": len(done.answers), "agents": list(done.programs), "figures": done.contest.summary}


def _sellers(done: Experiment) -> pd.DataFrame:
    """With what nobody sold, so that the columns add up to demand."""
    trades, chances, money = done.trades, done.result.case.probabilities, done.result.case.units.money
    by_name, winds = trades.groupby("name", sort=False), list(chances) if len(chances) <= 5 else []
    sellers = pd.DataFrame({"": by_name["sold"].first()}).join(
        trades.pivot(index="name", columns="scenario")["delivered"][winds]
    )
    unserved = done.unserved.loc[["", *winds]].T
    table = pd.concat([sellers, unserved[unserved.any(axis=1)].rename("Unserved {}".format)]).astype(float)
    table.columns = ["Day-ahead", *(f"Wind {scenario}" for scenario in winds)]
    table[f"Expected profit, {money}"] = (
        (trades["profit"] * trades["scenario"].map(chances)).groupby(trades["name"]).sum()
    )
    table[f"Worst, {money}"] = by_name["profit"].min()
    return table.map(figure, na_action="ignore").fillna("").rename_axis("Seller").reset_index()


def _manual(done: Experiment, query: dict[str, str]) -> tuple[ManualAuction, int]:
    units = done.result.case.units
    if done.manual is None:
        design = style.TITLES[done.controls.design]
        raise InputError(f"under {design} nobody answers day-ahead prices alone; choose another design")
    return done.manual, int(number(query.get("hour", "1"), f"the {units.period}", 1, len(done.result.case.windows[0])))


def _chart(done: Experiment, query: dict[str, str]) -> dict[str, object]:
    if (name := query.get("name", "")) not in _CHARTS:
        raise InputError(f"choose one of {', '.join(_CHARTS)}")
    return {"drawing": chart_of(done.result, name)}


def _round(done: Experiment, query: dict[str, str]) -> dict[str, object]:
    if done.answers.empty:
        design = style.TITLES[done.controls.design]
        raise InputError(f"on a network {design} is solved centrally, so there are no rounds")
    n = int(number(query.get("number", "1"), "the round", 1, len(done.answers)))
    schedule, rounds = _first_window(done, done.result.schedule), done.result.rounds
    carriers, heard = schedule.drop_duplicates("name").set_index("name")["carrier"], rounds.iloc[n - 1]
    said = done.answers.reindex(columns=carriers.index)
    answers = pd.DataFrame({"carrier": carriers, "now": said.iloc[n - 1], "before": said.iloc[max(n - 2, 0)]}).dropna()
    own = schedule[schedule["scenario"] == heard["scenario"]].groupby("name")["quantity"].sum()
    balanced = not (heard["offers"] or heard["limits"]) and abs(heard["imbalance"]) < 1e-6
    settled = balanced and heard["phase"] != "range" and _stands(done, heard)
    answers["final"] = own * done.result.case.period_hours
    return {"heard": heard, "answers": answers, "balanced": balanced, "settled": settled}


def _first_window(done: Experiment, table: pd.DataFrame) -> pd.DataFrame:
    return table[table["period"] <= len(done.result.case.windows[0])]


def _stands(done: Experiment, heard: pd.Series) -> bool:
    """Whether this round's prices are those that its market ends with."""
    prices = _first_window(done, done.result.prices)
    final = prices[prices["scenario"] == heard["scenario"]].groupby("carrier")["price"].mean()
    return all(abs(heard[f"{name}_price"] - final[name]) < 1e-6 for name in CARRIERS if name in final)


def _call(done: Experiment, query: dict[str, str]) -> dict[str, object]:
    manual, period = _manual(done, query)
    carriers = [carrier for carrier in CARRIERS if manual.price(carrier, period) is not None]
    called = {carrier: number(query.get(carrier, ""), f"the {carrier} price", -1e6, 1e6) for carrier in carriers}
    return dict(zip(("answers", "excess"), manual.call(period, called), strict=True))


def _naive(done: Experiment, query: dict[str, str]) -> dict[str, object]:
    units = done.result.case.units
    manual, period = _manual(done, query)
    path = manual.naive(period, number(query.get("step", ""), "the step", 0.0001, 10))
    fair = style.plot(pd.DataFrame({"price": [manual.price("power", period)]}))
    line = style.plot(path).mark_line(point={"color": DAY_AHEAD}, color=DAY_AHEAD)
    drawing = alt.layer(
        fair.mark_rule(strokeDash=[5, 4], color=INK).encode(y="price:Q"),
        line.encode(alt.X("round:Q", title="Round"), alt.Y("price:Q", title=f"Power price ({units.power.price})")),
    )
    return {"drawing": style.styled(drawing, "Naive price adjustment", "Dashed: the equilibrium price."), "path": path}


def _agent(done: Experiment, query: dict[str, str]) -> dict[str, object]:
    if (name := query.get("name", "")) not in done.programs:
        raise InputError("there is no such agent")
    audits, chances = done.result.audits, done.result.case.probabilities
    trades = done.trades[done.trades["name"] == name].set_index("scenario")
    trades = trades[["day_ahead", "balancing", "profit"]].assign(chance=pd.Series(chances))
    return {"name": name, "audits": audits[audits["name"] == name], "trades": trades}


_PARTS = {"chart": _chart, "round": _round, "prices": _call, "naive": _naive, "agent": _agent}
