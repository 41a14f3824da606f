"""The class game's server."""

from fastapi import FastAPI

from seqeq.experiments.classroom.game import Game
from seqeq.web.room import Room
from seqeq.web.server import new_app
from seqeq.web.teacher import add_teacher_routes
from seqeq.web.teams import add_team_routes


def class_app(game: Game, address: str) -> FastAPI:
    """`address` is where the room can reach the server."""
    app, room = new_app(), Room(game, address)
    add_team_routes(app, room)
    add_teacher_routes(app, room)
    return app
