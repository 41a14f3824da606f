"""The class game's routes. A team is known by the token in its cookie, the teacher by the secret in theirs."""

import hashlib
import secrets
import threading
import time
from collections import defaultdict
from typing import Annotated, Any
from urllib.parse import parse_qsl

import altair as alt
import segno
from fastapi import APIRouter, Depends, FastAPI, HTTPException, Request, Response
from fastapi.responses import PlainTextResponse, RedirectResponse

from seqeq.agents.strategies import Bid
from seqeq.experiments.bidding.offers import PRICING, lost_load
from seqeq.experiments.classroom import records
from seqeq.experiments.classroom.game import LONGEST_NAME, MISSING_BID, Game, State
from seqeq.experiments.classroom.lab import number
from seqeq.report import style
from seqeq.scenarios.errors import InputError, SeqeqError
from seqeq.scenarios.goods import Units
from seqeq.scenarios.storing import csv_text
from seqeq.web.server import SHEET_PATH, download, is_loopback, new_app, page

WRONG_CODES, WINDOW = 10, 60  # from one address, in so many seconds
_COOKIE_SECONDS = 180 * 24 * 3600  # a term


async def _body(request: Request) -> bytes:
    return await request.body()


def _form(body: Annotated[bytes, Depends(_body)]) -> dict[str, str]:
    return dict(parse_qsl(body.decode(errors="replace")))


Form = Annotated[dict[str, str], Depends(_form)]


def _same(given: str, known: str) -> bool:
    return secrets.compare_digest(given.encode(errors="replace"), known.encode())


def _round(form: dict[str, str]) -> int:
    return int(number(form.get("round", ""), "the round", 1, 1e6))


class Room:
    """One game as its pages see it."""

    def __init__(self, game: Game, address: str) -> None:
        self.game, self.address = game, address
        self._suffix = hashlib.sha256(game.secret.encode()).hexdigest()[:8]  # cookies do not tell ports apart
        self._wrong: dict[str, list[float]] = defaultdict(list)
        self._door = threading.Lock()

    def admit(self, role: str, token: str) -> Response:
        response = RedirectResponse(f"/{role}", 303)
        response.set_cookie(f"{role}-{self._suffix}", token, _COOKIE_SECONDS, httponly=True, samesite="lax")
        return response

    def is_teacher(self, request: Request) -> bool:
        return _same(request.cookies.get(f"teacher-{self._suffix}", ""), self.game.secret)

    def require_teacher(self, request: Request) -> None:
        if not self.is_teacher(request):
            raise HTTPException(403, "this is the teacher's page; open the link that `seqeq class` printed")

    def owner(self, request: Request, state: State) -> str | None:
        token = request.cookies.get(f"team-{self._suffix}", "")
        return next((owner for owner, team in state.teams.items() if _same(token, team["token"])), None)

    def enter(self, client: str, code: str, name: str) -> str:
        """The token for a new team if this is the join code, or for an old one if it is that team's key."""
        code, now = "".join(code.upper().split()), time.monotonic()
        tokens = [team["token"] for team in self.game.state().teams.values() if _same(code, team["key"])]
        with self._door:
            self._wrong[client] = wrong = [then for then in self._wrong[client] if now - then < WINDOW]
            if len(wrong) >= WRONG_CODES:
                raise HTTPException(429, "too many wrong codes; wait a minute")
            if not tokens and not _same(code, self.game.code):
                wrong.append(now)
                raise InputError("that is not the code on the screen, nor a team's key")
        return tokens[0] if tokens else self.game.join(name)

    def pulse(self, state: State, owner: str | None) -> str:
        """Changes when a page should. A team's tells nothing of the others' offers."""
        units = self.game.exchange(state.rules).units
        offers = {name: offer for name, offer in state.offers.items() if owner in (None, units[name].owner)}
        seen = state.round, state.finished, state.rules, offers, owner or [t["name"] for t in state.teams.values()]
        return hashlib.sha256(repr(seen).encode()).hexdigest()[:16]

    def show(self, template: str, state: State, owner: str | None, error: object = "", **more: Any) -> Response:
        game, outcomes = self.game, self.game.outcomes()
        exchange = game.exchange(state.rules)
        shared = {"case": game.case, "state": state, "caps": exchange.caps, "missing_bid": MISSING_BID, "error": error}
        shared |= {"last": outcomes[-1] if outcomes else None, "board": records.leaderboard(game), "owner": owner}
        shared |= {"units": [unit for unit in exchange.units.values() if owner in (None, unit.owner)]}
        return page(template, 400 if error else 200, pulse=self.pulse(state, owner), **shared, **more)


def class_app(game: Game, address: str) -> FastAPI:
    """`address` is where the room can reach the server."""
    app, room = new_app(), Room(game, address)
    _add_team_routes(app, room)
    _add_teacher_routes(app, room)
    return app


def _add_team_routes(app: FastAPI, room: Room) -> None:
    game, case = room.game, room.game.case
    winds = case.wind.drop(columns="period").groupby("scenario").sum().sum(axis=1) / len(case.periods)
    market = {"demand": case.demand_of("power").mean(), "winds": winds.sort_values()}

    @app.get("/")
    def front(request: Request, code: str = "") -> Response:
        if room.owner(request, game.state()):
            return RedirectResponse("/team", 303)
        return page("join.html", form={"code": code}, error="", longest=LONGEST_NAME)

    @app.post("/join")
    def join(request: Request, form: Form) -> Response:
        if room.owner(request, game.state()):  # a second tap must not take a second seat
            return RedirectResponse("/team", 303)
        try:
            client = request.client.host if request.client else ""
            return room.admit("team", room.enter(client, form.get("code", ""), form.get("name", "")))
        except InputError as error:
            return page("join.html", 400, form=form, error=error, longest=LONGEST_NAME)

    @app.get("/team")
    def team(request: Request) -> Response:
        owner = room.owner(request, state := game.state())
        return room.show("team.html", state, owner, form={}, **market) if owner else RedirectResponse("/", 303)

    @app.post("/team")
    def offer(request: Request, form: Form) -> Response:
        if not (owner := room.owner(request, state := game.state())):
            raise HTTPException(403, "join the game first")
        try:
            bids = {}
            for i, unit in enumerate(u for u in game.exchange(state.rules).units.values() if u.owner == owner):
                most = max(unit.price_cap, abs(unit.cost))
                price = number(form.get(f"price-{i}", ""), f"the price of {unit.name}", -most, most)
                quantity = number(form.get(f"quantity-{i}", ""), f"the quantity of {unit.name}", 0, unit.capacity)
                bids[unit.name] = Bid(price, quantity)
            game.submit(owner, _round(form), bids)
        except InputError as error:
            return room.show("team.html", game.state(), owner, f"nothing was sent: {error}", form=form, **market)
        return RedirectResponse("/team#offer", 303)

    @app.get("/pulse/{role}")
    def pulse(request: Request, role: str) -> Response:
        state = game.state()
        owner = room.owner(request, state) if role == "team" else None
        if not (owner or (role == "teacher" and room.is_teacher(request))):
            raise HTTPException(403)
        return PlainTextResponse(room.pulse(state, owner))

    @app.get("/debrief")
    def debrief(request: Request) -> Response:
        state = game.state()
        if not (room.is_teacher(request) or (state.finished and room.owner(request, state))):
            raise HTTPException(403, "the debrief opens when the teacher ends the game")
        rounds = records.debrief(game)
        home = "/teacher" if room.is_teacher(request) else "/team"
        charts = [] if rounds.empty else _debrief_charts(rounds, game.case.units)
        board = records.leaderboard(game)
        return page("debrief.html", case=game.case, rounds=rounds, charts=charts, board=board, home=home)


def _add_teacher_routes(app: FastAPI, room: Room) -> None:
    game, desk = room.game, APIRouter(dependencies=[Depends(room.require_teacher)])
    qr = segno.make_qr(f"{room.address}/?code={game.code}").svg_data_uri(omitsize=True, light="white")
    door = {"address": room.address, "code": game.code, "qr": qr, "closed": is_loopback(room.address)}
    fixed = door | {"seats": game.seats, "pricing": PRICING, "highest": lost_load(game.case), "tables": records.TABLES}

    @app.get("/teacher")
    def teacher(request: Request, secret: str = "") -> Response:
        if _same(secret, game.secret):  # moved to a cookie, so that the projector does not show it
            return room.admit("teacher", secret)
        room.require_teacher(request)
        return room.show("teacher.html", game.state(), None, **fixed)

    @desk.post("/teacher")
    def act(form: Form) -> Response:
        try:
            match form.get("action"):
                case "clear":
                    game.clear(_round(form))
                case "rules":
                    names = "price_cap", "gas_price_cap"
                    caps = {n: number(form[n], "a price cap", 0, 1e9) if n in form else None for n in names}
                    game.set_rules(design=form.get("design"), pricing=form.get("pricing"), **caps)
                case "release":
                    game.release(form.get("owner", ""))
                case "finish" | "reopen":
                    game.finish(form["action"] == "finish")
                case _:
                    raise InputError("there is no such action")
        except SeqeqError as error:
            return room.show("teacher.html", game.state(), None, error, **fixed)
        return RedirectResponse("/debrief" if form["action"] == "finish" else "/teacher", 303)

    @desk.post(SHEET_PATH)
    def sheet(body: Annotated[bytes, Depends(_body)], name: str = "the sheet") -> Response:
        rounds, notes = records.take_sheet(game, body, name)
        taken = f"Accepted offers for round{'s' * (len(rounds) > 1)} {', '.join(map(str, rounds))}."
        return PlainTextResponse("\n".join([taken, *(f"Note: {note}" for note in notes)]))

    @desk.get("/teacher/{table}.csv")
    def export(table: str) -> Response:
        if table not in records.TABLES:
            raise HTTPException(404)
        return download(csv_text(records.TABLES[table](game)), f"{table}.csv")

    app.include_router(desk)


def _debrief_charts(rounds: Any, units: Units) -> list[style.Chart]:
    charts, colours = [], {"Class": style.RED, "Competitive": style.BLUE, "Stoch": style.GREEN}
    titles = {"power_price": ("Day-ahead power price", units.power.price), "cost": ("Expected true cost", units.money)}
    for figure, (title, unit) in titles.items():
        lines = {figure: "Class", f"competitive_{figure}": "Competitive", f"stoch_{figure}": "Stoch"}
        lines = {column: label for column, label in lines.items() if column in rounds}
        points = rounds[["round", *lines]].rename(columns=lines).melt("round")
        chart = style.plot(points).mark_line(point={"size": 70}).encode(
            alt.X("round:O", title="Round", axis=alt.Axis(labelAngle=0)),
            alt.Y("value:Q", title=unit, scale=alt.Scale(zero=figure != "cost")),
            # Dashed benchmarks leave the class's line in sight where they coincide.
            alt.StrokeDash("variable:N", legend=None).scale(domain=list(colours), range=[[1, 0], [6, 6], [2, 4]]),
            style.colour("variable", {label: colours[label] for label in lines.values()}),
        )  # fmt: skip
        charts.append(style.styled(chart.properties(width=style.WIDTH), title))
    return charts
