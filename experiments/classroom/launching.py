"""What the flags of `seqeq class` do to a game that exists already.

The teacher may have changed the game on the desk since it was started. So the command that started it must change
nothing when it is run again, and a flag counts only if it differs from what that flag was the last time.
"""

import contextlib
from collections.abc import Iterator
from typing import Any

from seqeq.experiments.classroom.game import Game
from seqeq.experiments.classroom.state import State, state_in
from seqeq.experiments.classroom.store import put, setting
from seqeq.market.options import flag

Flags = dict[str, Any]  # the storyline, rules and conditions that a command names


def relaunch(game: Game, flags: Flags, serving: bool) -> list[str]:
    """Apply the flags that are new, all or none. Returns what to tell the teacher."""
    if not flags:
        return []
    with game.store.change() as db:
        state, last = state_in(db), setting(db, "flags")
        if last is None:  # release 0.2 kept none. To serve such a game is most likely to restart it
            last = flags if serving else {}
        now = _settings(state)
        differing = {name: value for name, value in flags.items() if value != now[name]}
        new = {name: value for name, value in differing.items() if name not in last or value != last[name]}
        if "storyline" in new:  # which brings conditions of its own
            new |= {name: value for name, value in flags.items() if name not in last or value != last[name]}
        if new:
            game.amend(db, new)
        put(db, "flags", last | flags)
    said = [f"{_typed(name, value)} is new, and holds from round {state.round} on." for name, value in new.items()]
    for name in (name for name in differing if name not in new):
        said.append(f"{_typed(name, flags[name])} is as last time, so the game keeps its own: {_shown(now[name])}.")
    return said


@contextlib.contextmanager
def clearing_rounds(game: Game, flags: Flags) -> Iterator[None]:
    """If a storyline's next round ends what a flag set for the round just cleared, the flag can set it again."""
    before = _settings(game.state())
    yield
    after = _settings(game.state())
    if ended := [name for name, value in flags.items() if before[name] == value != after[name]]:
        with game.store.change() as db:
            put(db, "flags", {name: value for name, value in setting(db, "flags").items() if name not in ended})


def cut_short(game: Game, command: str) -> int | None:
    """The last round that this command was to clear, if it was stopped before its end and the game has not gone on."""
    with game.store.open() as db:
        begun, last = setting(db, "unfinished") or ("", 0)
    return last if begun == command and not _opened_since(game, last) else None


def begin(game: Game, command: str, last: int) -> None:
    """So that the same command, run again after a kill, does not clear further rounds."""
    with game.store.change() as db:
        put(db, "unfinished", [command, last])


def end(game: Game) -> None:
    with game.store.open() as db:
        unfinished = setting(db, "unfinished")
    if unfinished:
        with game.store.change() as db:
            put(db, "unfinished", None)


def _opened_since(game: Game, last: int) -> bool:
    state = game.state()
    return state.round > last + 1 or (state.round > last and bool(game.senders(state)))


def _settings(state: State) -> Flags:
    return {"storyline": state.storyline, **state.terms.rules, **vars(state.terms.conditions)}


def _typed(name: str, value: object) -> str:
    return f"{flag(name)} {_shown(value)}"


def _shown(value: object) -> str:
    if value in (None, ""):
        return "none"
    return f"{value:g}" if isinstance(value, float) else str(value)
