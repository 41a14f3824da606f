"""`seqeq lab`, and what it shares with `seqeq class`."""

import contextlib
from importlib.util import find_spec
from typing import TYPE_CHECKING

import seqeq
from seqeq.cli.flags import CaseArgument, Host, Port
from seqeq.scenarios.errors import InputError

if TYPE_CHECKING:
    from socket import socket

    from fastapi import FastAPI


def open_port(host: str, port: int) -> tuple["socket", list[str]]:
    """The listening socket, and the addresses at which it can be reached."""
    if missing := [name for name in ("fastapi", "segno", "uvicorn") if not find_spec(name)]:
        raise InputError(f"the pages need {', '.join(missing)}. Install them with: pip install 'seqeq[classroom]'")
    from seqeq.web.server import addresses, listen

    listener = listen(host, port)
    return listener, addresses(*listener.getsockname()[:2])


def serve(app: "FastAPI", listener: "socket", urls: list[str], *lines: str) -> None:
    from seqeq.web.server import is_loopback, server_of

    if is_loopback(urls[0]):
        reach = "Only this computer can connect. To let the room in, add --host 0.0.0.0"
    else:
        reach = "Anyone on this network can connect, without encryption. If nobody gets in, check your firewall."
        if others := [url for url in urls[1:] if not is_loopback(url)]:
            reach += f"\nThis computer is also at {', '.join(others)}; name one of these as --host to show it instead."
    print(*lines, reach, "Ctrl-C stops the server.", sep="\n", flush=True)
    with contextlib.suppress(KeyboardInterrupt):
        server_of(app).run([listener])


def lab(case: CaseArgument = "five-unit-344", host: Host = "127.0.0.1", port: Port = 8000) -> None:
    """Serve a page on which students change a market and watch its auction."""

    loaded = seqeq.load_case(case)
    listener, urls = open_port(host, port)
    with listener:
        from seqeq.web.lab import lab_app

        serve(lab_app(loaded), listener, urls, f"The lab is at {urls[0]}")
