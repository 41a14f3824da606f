"""What the lab and the class share: templates, static files, guards, and the server itself."""

import ipaddress
import socket
import threading
from collections.abc import Awaitable, Callable
from functools import cache, partial
from typing import Any
from urllib.parse import urlsplit

import psutil
import uvicorn
from fastapi import FastAPI, HTTPException, Request, Response
from fastapi.middleware.gzip import GZipMiddleware
from fastapi.responses import HTMLResponse, PlainTextResponse
from jinja2 import Environment, PackageLoader
from starlette.exceptions import HTTPException as Refusal

from seqeq.market.designs import design_named
from seqeq.report import pages, style
from seqeq.scenarios.errors import InputError, SeqeqError
from seqeq.scenarios.goods import ANY_AMOUNT, TONNE, Units
from seqeq.web.wording import figure, sentence

LARGEST_BODY, LARGEST_SHEET = 64_000, 2_000_000  # bytes
UNCONFIRMED = 409  # the status of an answer that asks whether a request was meant
TEACHER_SHEET, TEAM_SHEET = "/teacher/sheet", "/team/sheet"
_STATIC = {"style.css": "text/css", "web.css": "text/css"}
_STATIC |= dict.fromkeys(("vega.js", "charts.js", "lab.js", "class.js", "sending.js"), "text/javascript")
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; "
    "form-action 'self'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}
_bundling = threading.Lock()


@cache
def templates(units: Units) -> Environment:
    """With a case's own labels."""
    own = pages.environment(PackageLoader("seqeq.web"))
    own.filters.update(figure=figure, sentence=sentence, twice=lambda values: [(value, value) for value in values])
    own.filters.update(money=partial(pages.money, units), exact=lambda value: repr(float(value)).removesuffix(".0"))
    own.globals.update(CARRIERS=units.carriers, POWER=units.power, GAS=units.gas, ANY_AMOUNT=units.spelt(ANY_AMOUNT))
    own.globals.update(TITLES=style.DESIGN_TITLES, PERIOD=units.period, design_named=design_named)
    own.globals.update(CARBON_PRICE=f"{units.money}/{TONNE}")
    return own


def page(template: str, status: int = 200, **context: Any) -> HTMLResponse:
    units = context["case"].units if "case" in context else Units()
    return HTMLResponse(templates(units).get_template(template).render(context), status)


def download(data: bytes, name: str) -> Response:
    return Response(data, 200, {"Content-Disposition": f'attachment; filename="{name}"'}, "application/octet-stream")


def _static(name: str) -> str:
    if name != "vega.js":
        return templates(Units()).get_template(name).render()
    with _bundling:  # or a room of first visitors would each build it
        return pages.vega_script()


def _refusal(request: Request) -> Response | None:
    """The server reads no more than the length that a request states, so that length is the one to check."""
    if "transfer-encoding" in request.headers:
        return PlainTextResponse("A request must state its length.", 411)
    limit = LARGEST_SHEET if request.url.path in (TEACHER_SHEET, TEAM_SHEET) else LARGEST_BODY
    if int(request.headers.get("content-length", 0)) > limit:
        return PlainTextResponse(f"That is too large: the limit is {limit // 1000:,} kB.", 413)
    origin = request.headers.get("origin")
    if request.method != "GET" and origin and urlsplit(origin).netloc != request.headers.get("host"):
        return PlainTextResponse("Another site's page may not act here.", 403)
    return None


def new_app() -> FastAPI:
    app = FastAPI(openapi_url=None)
    app.add_middleware(GZipMiddleware, minimum_size=20_000, compresslevel=3)

    @app.middleware("http")
    async def guard(request: Request, call: Callable[[Request], Awaitable[Response]]) -> Response:
        response = _refusal(request) or await call(request)
        for name, value in _HEADERS.items():
            response.headers.setdefault(name, value)
        return response

    @app.exception_handler(SeqeqError)
    @app.exception_handler(Refusal)
    def explain(request: Request, error: Exception) -> Response:
        status, problem = (error.status_code, error.detail) if isinstance(error, Refusal) else (400, error)
        if "text/html" in request.headers.get("accept", ""):
            return page("refused.html", status, error=problem)
        return PlainTextResponse(sentence(problem), status)

    @app.get("/static/{name}")
    def static(name: str) -> Response:
        if name not in _STATIC:
            raise HTTPException(404)
        return Response(_static(name), headers={"Cache-Control": "max-age=3600"}, media_type=_STATIC[name])

    return app


def listen(host: str, port: int) -> socket.socket:
    """On `::` it takes IPv4 too, where the system can, since that is what a room's phones mostly have."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        both = family == socket.AF_INET6 and not host.strip(":0") and socket.has_dualstack_ipv6()
        return socket.create_server((host, port), family=family, dualstack_ipv6=both)
    except OSError as error:
        raise InputError(f"cannot listen on {host}, port {port}: {error}. Try another --port or --host.") from None


def addresses(host: str, port: int) -> list[str]:
    """Where a server bound to this address can be reached, the likeliest for a room first."""
    hosts = [host]
    if ipaddress.ip_address(host).is_unspecified:
        up = [name for name, card in psutil.net_if_stats().items() if card.isup]
        found = [address for name, card in psutil.net_if_addrs().items() if name in up for address in card]
        family = socket.AF_INET if ":" not in host or socket.has_dualstack_ipv6() else socket.AF_INET6
        own = [ipaddress.ip_address(a.address) for a in found if a.family == family and "%" not in a.address]
        # Docker's and other virtual networks mostly begin with 172.
        ranked = sorted(own, key=lambda a: (a.is_loopback, a.is_link_local, str(a).startswith("172.")))
        hosts = [str(address) for address in ranked] or ["127.0.0.1" if family == socket.AF_INET else "::1"]
    return [f"http://[{name}]:{port}" if ":" in name else f"http://{name}:{port}" for name in hosts]


def is_loopback(url: str) -> bool:
    return ipaddress.ip_address(urlsplit(url).hostname or "").is_loopback


def server_of(app: FastAPI) -> uvicorn.Server:
    """No access log, which would hold the teacher's secret, and no trust in forwarded addresses."""
    threading.Thread(target=_static, args=("vega.js",)).start()  # seconds that the first visitor need not wait
    quiet = {"log_level": "warning", "access_log": False, "proxy_headers": False, "timeout_graceful_shutdown": 2}
    return uvicorn.Server(uvicorn.Config(app, ws="none", **quiet))  # type: ignore[arg-type]
