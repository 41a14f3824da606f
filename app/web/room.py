"""Who is who in a class game. A team is known by the token in its cookie, the teacher by the secret in theirs."""

import hashlib
import secrets
import threading
import time
from collections import defaultdict
from typing import Annotated, Any
from urllib.parse import parse_qsl

from fastapi import Depends, HTTPException, Request, Response
from fastapi.responses import PlainTextResponse, RedirectResponse

from seqeq.experiments.classroom import briefing, records
from seqeq.experiments.classroom.game import Game
from seqeq.experiments.classroom.homework.collecting import Taken
from seqeq.experiments.classroom.lab import number
from seqeq.experiments.classroom.rounds import terms_of
from seqeq.experiments.classroom.state import State, UnconfirmedError
from seqeq.experiments.classroom.storylines import STORYLINES
from seqeq.scenarios.errors import InputError
from seqeq.web.class_charts import Charts
from seqeq.web.server import UNCONFIRMED, page

WRONG_CODES, WINDOW = 10, 60  # from one address, in so many seconds
_COOKIE_SECONDS = 180 * 24 * 3600  # a term


async def _body(request: Request) -> bytes:
    return await request.body()


Body = Annotated[bytes, Depends(_body)]


def _form(body: Body) -> dict[str, str]:
    return dict(parse_qsl(body.decode(errors="replace")))


Form = Annotated[dict[str, str], Depends(_form)]


def same(given: str, known: str) -> bool:
    return secrets.compare_digest(given.encode(errors="replace"), known.encode())


def round_in(form: dict[str, str]) -> int:
    return int(number(form.get("round", ""), "the round", 1, 1e6))


def accepted(taken: Taken) -> Response:
    said = f"Accepted offers for round{'s' * (len(taken.rounds) > 1)} {', '.join(map(str, taken.rounds))}."
    return PlainTextResponse("\n".join([said, *(f"Note: {note}" for note in taken.notes)]))


class Room:
    """One game as its pages see it."""

    def __init__(self, game: Game, address: str) -> None:
        self.game, self.address = game, address
        self._suffix = hashlib.sha256(game.secret.encode()).hexdigest()[:8]  # cookies do not tell ports apart
        self._visitor = f"visitor-{self._suffix}"
        self._wrong: dict[str, list[float]] = defaultdict(list)
        self._door = threading.Lock()
        self.charts = Charts(game)

    def admit(self, role: str, token: str) -> Response:
        response = RedirectResponse(f"/{role}", 303)
        response.set_cookie(f"{role}-{self._suffix}", token, _COOKIE_SECONDS, httponly=True, samesite="lax")
        response.delete_cookie(self._visitor)
        return response

    def greet(self, request: Request, response: Response) -> Response:
        """Mark a phone before it joins. Then it is known even if the answer to its first tap never reaches it."""
        if self._visitor not in request.cookies:
            response.set_cookie(self._visitor, secrets.token_urlsafe(16), httponly=True, samesite="lax")
        return response

    def _token_of_visitor(self, request: Request) -> str:
        mark = request.cookies.get(self._visitor)
        return hashlib.sha256(f"{self.game.secret} {mark}".encode(errors="replace")).hexdigest() if mark else ""

    def is_teacher(self, request: Request) -> bool:
        return same(request.cookies.get(f"teacher-{self._suffix}", ""), self.game.secret)

    def require_teacher(self, request: Request) -> None:
        if not self.is_teacher(request):
            raise HTTPException(403, "this is the teacher's page; open the link that `seqeq class` printed")

    def owner(self, request: Request, state: State) -> str | None:
        token = request.cookies.get(f"team-{self._suffix}", "")
        return next((owner for owner, team in state.teams.items() if same(token, team["token"])), None)

    def joined_unawares(self, request: Request) -> str | None:
        """The token of a phone that has taken a seat, and has not heard so."""
        token = self._token_of_visitor(request)
        return token if any(same(token, team["token"]) for team in self.game.state().teams.values()) else None

    def enter(self, request: Request, code: str, name: str) -> str:
        """The token for a new team if this is the join code, or for an old one if it is that team's key."""
        client = request.client.host if request.client else ""
        code, now = "".join(code.upper().split()), time.monotonic()
        tokens = [team["token"] for team in self.game.state().teams.values() if same(code, team["key"])]
        with self._door:
            self._wrong[client] = wrong = [then for then in self._wrong[client] if now - then < WINDOW]
            if len(wrong) >= WRONG_CODES:
                raise HTTPException(429, "too many wrong codes; wait a minute")
            if not tokens and not same(code, self.game.code):
                wrong.append(now)
                raise InputError("that is not the code on the screen, nor a team's key")
        return tokens[0] if tokens else self.game.join(name, self._token_of_visitor(request))

    def pulse(self, state: State, owner: str | None) -> str:
        """Changes when a page should. A team's tells nothing of the others' offers."""
        units = self.game.exchange(state).units
        offers = {name: offer for name, offer in state.offers.items() if owner in (None, units[name].owner)}
        who = owner or [team["name"] for team in state.teams.values()]
        seen = state.round, state.finished, state.terms, state.storyline, state.chapter, state.ends, offers, who
        return hashlib.sha256(repr(seen).encode()).hexdigest()[:16]

    def show(self, template: str, state: State, owner: str | None, error: object = "", **more: Any) -> Response:
        game, outcomes = self.game, self.game.outcomes()[: state.round - 1]
        exchange, last = game.exchange(state), outcomes[-1] if outcomes else None
        shared = {"case": game.case, "state": state, "caps": exchange.caps, "owner": owner, "error": error}
        shared |= {"last": last, "board": records.leaderboard(game), "senders": game.senders(state)}
        shared |= {"market": briefing.market(exchange), "missing_bid": briefing.MISSING_BID}
        shared |= {"storyline": STORYLINES.get(state.storyline), "left": state.ends and state.ends - time.time()}
        shared["blown"] = briefing.wind_in(game.rounds.exchange(terms_of(last)), last["wind"]) if last else ""
        shared["curves"] = self.charts.supply(len(outcomes), owner) if last else {}
        status = UNCONFIRMED if isinstance(error, UnconfirmedError) else 400 if error else 200
        return page(template, status, pulse=self.pulse(state, owner), **shared, **more)
