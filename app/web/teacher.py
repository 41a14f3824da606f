"""The routes of the teacher's desk and of the projector."""

import io
import zipfile

import segno
from fastapi import APIRouter, Depends, FastAPI, HTTPException, Request, Response
from fastapi.responses import RedirectResponse

from seqeq.agents.offers.rules import lost_load
from seqeq.experiments.classroom import conditions, records
from seqeq.experiments.classroom.game import Game
from seqeq.experiments.classroom.homework import collecting, sheets
from seqeq.experiments.classroom.lab import number
from seqeq.experiments.classroom.storylines import STORYLINES
from seqeq.market.options import CHOICES
from seqeq.scenarios.errors import InputError, SeqeqError
from seqeq.scenarios.storing import csv_bytes
from seqeq.web.room import Body, Form, Room, accepted, round_in, same
from seqeq.web.server import TEACHER_SHEET, download, is_loopback


def add_teacher_routes(app: FastAPI, room: Room) -> None:
    game, case, desk = room.game, room.game.case, APIRouter(dependencies=[Depends(room.require_teacher)])
    qr = segno.make_qr(f"{room.address}/?code={game.code}").svg_data_uri(omitsize=True, light="white")
    fixed = {"address": room.address, "code": game.code, "qr": qr, "closed": is_loopback(room.address)}
    fixed |= {"seats": game.seats, "pricing": CHOICES["pricing"], "highest": lost_load(case), "tables": records.TABLES}
    fixed |= {"outages": conditions.outages(case), "emits": conditions.emits(case), "ranges": conditions.RANGES}
    fixed["storylines"] = {name: story for name, story in STORYLINES.items() if not story.misfit(case)}

    def show(view: str, error: object = "", form: dict[str, str] | None = None) -> Response:
        state = game.state()
        prices = room.charts.prices(state.round - 1) if state.round > 1 else None
        return room.show(f"{view}.html", state, None, error, prices=prices, form=form or {}, **fixed)

    @app.get("/teacher")
    def teacher(request: Request, secret: str = "") -> Response:
        if same(secret, game.secret):  # moved to a cookie, so that the projector does not show it
            return room.admit("teacher", secret)
        room.require_teacher(request)
        return show("teacher")

    @desk.get("/projector")
    def projector() -> Response:
        return show("projector")

    @desk.post("/teacher")
    def act(form: Form) -> Response:
        view = "projector" if "projector" in form else "teacher"
        try:
            _act(game, form)
        except SeqeqError as error:
            return show(view, error, form if form.get("action") == "terms" else None)
        return RedirectResponse("/debrief" if form["action"] == "finish" else f"/{view}", 303)

    @desk.post(TEACHER_SHEET)
    def sheet(body: Body, name: str = "the sheet") -> Response:
        return accepted(collecting.take_sheets(game, {name: body}))

    @desk.get("/teacher/homework.zip")
    def homework() -> Response:
        with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
            for name, own in sheets.team_sheets(game).items():
                archive.writestr(name, csv_bytes(own))
        return download(packed.getvalue(), f"homework-{game.state().round}.zip")

    @desk.get("/teacher/{table}.csv")
    def export(table: str) -> Response:
        if table not in records.TABLES:
            raise HTTPException(404)
        return download(csv_bytes(records.TABLES[table](game)), f"{table}.csv")

    app.include_router(desk)


def _act(game: Game, form: dict[str, str]) -> None:
    match form.get("action"):
        case "clear":
            game.clear(round_in(form))
        case "terms":
            game.set_terms(round_in(form), **_rules(form), **_conditions(form))
        case "storyline":
            game.tell(form.get("storyline", ""))
        case "countdown" | "stop":
            minutes = number(form.get("minutes", ""), "the minutes", 0, 600) if form["action"] == "countdown" else 0
            game.count_down(60 * minutes)
        case "release":
            game.release(form.get("owner", ""))
        case "finish" | "reopen":
            game.finish(form["action"] == "finish", confirmed="confirmed" in form)
        case _:
            raise InputError("there is no such action")


def _rules(form: dict[str, str]) -> dict[str, object]:
    caps = {n: number(form[n], "a price cap", 0, 1e9) if n in form else None for n in ("price_cap", "gas_price_cap")}
    return {"design": form.get("design"), "pricing": form.get("pricing"), **caps}


def _conditions(form: dict[str, str]) -> dict[str, object]:
    """An empty field is the case's own figure."""
    given = {
        n: number(form[n], f"the {n.replace('_', ' ')}", 0, most) for n, most in conditions.RANGES.items() if n in form
    }
    texts = {"outage": form.get("outage", ""), "news": " ".join(form.get("news", "").split())}
    return vars(conditions.Conditions()) | given | texts
