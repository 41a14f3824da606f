"""The routes of the teams' pages."""

from typing import Any

from fastapi import FastAPI, HTTPException, Request, Response
from fastapi.responses import PlainTextResponse, RedirectResponse

from seqeq.agents.offers.strategies import Bid
from seqeq.experiments.classroom import briefing, records
from seqeq.experiments.classroom.game import Game, highest_price
from seqeq.experiments.classroom.homework import collecting, sheets
from seqeq.experiments.classroom.lab import number
from seqeq.experiments.classroom.rounds import terms_of
from seqeq.experiments.classroom.state import LONGEST_NAME, State, UnconfirmedError
from seqeq.scenarios.errors import InputError
from seqeq.scenarios.storing import csv_bytes
from seqeq.web.class_charts import debrief_charts
from seqeq.web.room import Body, Form, Room, accepted, round_in
from seqeq.web.server import TEAM_SHEET, UNCONFIRMED, download, page
from seqeq.web.wording import sentence


def add_team_routes(app: FastAPI, room: Room) -> None:
    game = room.game

    def seated(request: Request) -> tuple[State, str]:
        if not (owner := room.owner(request, state := game.state())):
            raise HTTPException(403, "join the game first")
        return state, owner

    def show(state: State, owner: str, form: dict[str, str], error: object = "") -> Response:
        return room.show("team.html", state, owner, error, form=form, **_own(game, state, owner))

    @app.get("/")
    def front(request: Request, code: str = "") -> Response:
        if room.owner(request, game.state()):
            return RedirectResponse("/team", 303)
        if token := room.joined_unawares(request):
            return room.admit("team", token)
        return room.greet(request, page("join.html", form={"code": code}, error="", longest=LONGEST_NAME))

    @app.post("/join")
    def join(request: Request, form: Form) -> Response:
        if room.owner(request, game.state()):  # a second tap must not take a second seat
            return RedirectResponse("/team", 303)
        try:
            return room.admit("team", room.enter(request, form.get("code", ""), form.get("name", "")))
        except InputError as error:
            return page("join.html", 400, form=form, error=error, longest=LONGEST_NAME)

    @app.get("/team")
    def team(request: Request) -> Response:
        owner = room.owner(request, state := game.state())
        return show(state, owner, {}) if owner else RedirectResponse("/", 303)

    @app.post("/team")
    def offer(request: Request, form: Form) -> Response:
        state, owner = seated(request)
        try:
            if round_in(form) == state.round:  # first, since a new cap or an outage would be blamed on the figures
                game.require_seen(state, form.get("terms", ""))
            game.submit(owner, round_in(form), _bids(game, state, owner, form), form.get("terms", ""))
        except InputError as error:
            return show(game.state(), owner, form, type(error)(f"nothing was sent: {error}"))
        return RedirectResponse("/team#offer", 303)

    @app.get(f"{TEAM_SHEET}.csv")
    def blank(request: Request) -> Response:
        state, owner = seated(request)
        return download(csv_bytes(sheets.team_sheet(game, state, owner)), f"offers-round-{state.round}.csv")

    @app.post(TEAM_SHEET)
    def sheet(request: Request, body: Body, name: str = "the sheet", confirmed: bool = False) -> Response:
        try:
            return accepted(collecting.take_sheets(game, {name: body}, owner=seated(request)[1], asking=not confirmed))
        except UnconfirmedError as error:
            return PlainTextResponse(sentence(error), UNCONFIRMED)

    @app.get("/pulse/{role}")
    def pulse(request: Request, role: str) -> Response:
        state = game.state()
        owner = room.owner(request, state) if role == "team" else None
        if not (owner or (role in ("teacher", "projector") and room.is_teacher(request))):
            raise HTTPException(403)
        return PlainTextResponse(room.pulse(state, owner))

    @app.get("/debrief")
    def debrief(request: Request) -> Response:
        state = game.state()
        if not (room.is_teacher(request) or (state.finished and room.owner(request, state))):
            raise HTTPException(403, "the debrief opens when the teacher ends the game")
        rounds = records.debrief(game)
        home = "/teacher" if room.is_teacher(request) else "/team"
        charts = [] if rounds.empty else debrief_charts(rounds, game.case.units)
        board = records.leaderboard(game)
        return page("debrief.html", case=game.case, rounds=rounds, charts=charts, board=board, home=home)


def _bids(game: Game, state: State, owner: str, form: dict[str, str]) -> dict[str, Bid]:
    bids = {}
    for i, unit in enumerate(unit for unit in game.exchange(state).units.values() if unit.owner == owner):
        most = highest_price(unit)
        price = number(form.get(f"price-{i}", ""), f"the price of {unit.name}", -most, most)
        quantity = number(form.get(f"quantity-{i}", ""), f"the quantity of {unit.name}", 0, unit.capacity)
        bids[unit.name] = Bid(price, quantity)
    return bids


def _own(game: Game, state: State, owner: str) -> dict[str, Any]:
    """A team's briefing and history. The rounds of a bot or a team that had the seat before are not its own."""
    exchange, name, history = game.exchange(state), state.teams[owner]["name"], []
    for outcome in game.outcomes()[: state.round - 1]:
        if units := [unit for unit in outcome["units"] if unit["owner"] == owner and unit["team"] == name]:
            then, gas = game.rounds.exchange(terms_of(outcome)).units, outcome["drawn"]["gas_price"]
            profit, truthful = (sum(unit[figure] for unit in units) for figure in ("profit", "truthful"))
            units = [unit | {"fuel": then[unit["name"]].fuel(gas)} for unit in units]
            history.append(outcome | {"units": units, "profit": profit, "gain": profit - truthful})
    return {
        "units": [unit for unit in exchange.units.values() if unit.owner == owner],
        "about": briefing.about_units(exchange, owner),
        "how_paid": briefing.how_paid(state.terms),
        "standing": exchange.truthful | game.standing(state),
        "history": history,
    }
