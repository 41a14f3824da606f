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

from seqeq.agents.strategies import NAMED
from seqeq.experiments.bidding.offers import PRICING, lost_load, units_of
from seqeq.experiments.bidding.wording import figure_table, owner_table
from seqeq.experiments.classroom.lab import Controls, Experiment, number
from seqeq.experiments.classroom.manual_auction import ManualAuction
from seqeq.report import style
from seqeq.report.catalogue import chart_of
from seqeq.scenarios.case import Case
from seqeq.scenarios.errors import InputError, NoAnswerError
from seqeq.scenarios.goods import CARRIERS
from seqeq.scenarios.storing import csv_text
from seqeq.web.jobs import Job, Jobs
from seqeq.web.server import download, figure, new_app, page, templates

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
    owners = list(dict.fromkeys(unit.owner for unit in units_of(case, lost_load(case)).values()))

    def job_of(name: str) -> Job:
        if name not in jobs.known:
            raise HTTPException(404, "this experiment is no longer kept; change a setting or reload the page")
        return jobs.known[name].asked()

    @app.get("/")
    def front(request: Request) -> Response:
        choices: dict[str, Any] = {"owners": owners, "strategies": NAMED, "pricing": PRICING, "charts": _CHARTS}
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
        return JSONResponse(await run_in_threadpool(overview, case, job.answer.experiment))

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
        about = f"{case.description}\nAs set in the lab. To run it: {controls.command(case)}".strip()
        with tempfile.TemporaryDirectory() as folder:
            controls.applied(case).replace(description=about).save(path := Path(folder, "lab.xlsx"))
            return download(path.read_bytes(), "lab.xlsx")

    @app.get("/signal.csv")
    def saved_signal(request: Request) -> Response:
        if (table := Controls.read(request.query_params).signal_table(case)) is None:
            raise InputError("this setting has no signal of your own")
        return download(csv_text(table), "signal.csv")

    return app


def overview(case: Case, done: Experiment) -> dict[str, object]:
    units = case.units
    trades, chances = done.trades, done.result.case.probabilities
    profit = (trades["profit"] * trades["scenario"].map(chances)).groupby(trades["name"]).sum()
    by_name = trades.groupby("name", sort=False)
    sellers = pd.DataFrame({"Day-ahead": by_name["sold"].first().map(figure)})
    for scenario in chances if len(chances) <= 5 else ():
        sellers[f"Wind {scenario}"] = trades[trades["scenario"] == scenario].set_index("name")["delivered"].map(figure)
    sellers = sellers.assign(
        **{
            f"Expected profit, {units.money}": profit.map(figure),
            f"Worst, {units.money}": by_name["profit"].min().map(figure),
        }
    )
    tables = [figure_table(done.contest.summary, units), owner_table(done.contest.owners, units)]
    tables = tables if done.controls.strategic else []
    macros: Any = templates(units).get_template("lab_parts.html").module
    html = macros.overview(done, sellers.rename_axis("Seller").reset_index(), tables, done.controls.command(case))
    return {"html": html, "rounds": len(done.answers), "agents": list(done.programs), "figures": done.contest.summary}


def _manual(done: Experiment, query: dict[str, str]) -> tuple[ManualAuction, int]:
    units = done.result.case.units
    if done.manual is None:
        design = style.TITLES[done.controls.design]
        raise InputError(f"under {design} nobody answers day-ahead prices alone; choose another design")
    return done.manual, int(number(query.get("hour", "1"), f"the {units.period}", 1, len(done.result.case.periods)))


def _chart(done: Experiment, query: dict[str, str]) -> dict[str, object]:
    if (name := query.get("name", "")) not in _CHARTS:
        raise InputError(f"choose one of {', '.join(_CHARTS)}")
    return {"drawing": chart_of(done.result, name)}


def _round(done: Experiment, query: dict[str, str]) -> dict[str, object]:
    if done.answers.empty:
        design = style.TITLES[done.controls.design]
        raise InputError(f"on a network {design} is solved centrally, so there are no rounds")
    n = int(number(query.get("number", "1"), "the round", 1, len(done.answers)))
    carriers = done.result.schedule.drop_duplicates("name").set_index("name")["carrier"]
    said = done.answers.reindex(columns=carriers.index)
    answers = pd.DataFrame({"carrier": carriers, "now": said.iloc[n - 1], "before": said.iloc[max(n - 2, 0)]}).dropna()
    return {"heard": done.result.rounds.iloc[n - 1], "answers": answers}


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
    line = style.plot(path).mark_line(point=True, color=style.BLUE)
    drawing = alt.layer(
        fair.mark_rule(strokeDash=[5, 4], color=style.INK).encode(y="price:Q"),
        line.encode(alt.X("round:Q", title="Round"), alt.Y("price:Q", title=f"Power price ({units.power.price})")),
    )
    return {"drawing": style.styled(drawing, "Naive price adjustment", "Dashed: the equilibrium price."), "path": path}


def _agent(done: Experiment, query: dict[str, str]) -> dict[str, object]:
    if (name := query.get("name", "")) not in done.programs:
        raise InputError("there is no such agent")
    audits = done.result.audits
    return {"name": name, "audits": audits[audits["name"] == name], "trades": done.trades[done.trades["name"] == name]}


_PARTS = {"chart": _chart, "round": _round, "prices": _call, "naive": _naive, "agent": _agent}
