"""Make the manual's charts and screenshots anew: python docs/pictures.py [FOLDER]. It needs Chromium and Playwright."""

import shutil
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from fastapi import FastAPI
from playwright.sync_api import Browser, Page, sync_playwright

import seqeq
from seqeq.experiments.classroom.game import Game
from seqeq.experiments.classroom.town import town
from seqeq.report.style import Chart
from seqeq.web.classroom import class_app
from seqeq.web.lab import lab_app
from seqeq.web.server import addresses, listen, server_of

LAPTOP, PHONE = (1366, 768), (375, 740)


def charts() -> dict[str, Chart]:
    vary = {"power_demand.1.town": range(1, 161, 6), "commitment_prices": ["hull", "fixed"]}
    return {
        "designs": seqeq.compare("five-unit-24h").plot(),
        "networks": seqeq.run("rts24-gas12").plot("networks"),
        "reserves": seqeq.run("reserve-3h").plot("reserves"),
        "zones": seqeq.run("two-zones", day_ahead="zonal").plot("zones"),
        "wind-cap": seqeq.compare("two-bus", ["seq", "wind-cap", "stoch"]).plot(),
        "commitment": seqeq.sweep("scarf-61", vary, engine="central", workers=1).plot(y="mean_power_price"),
    }


@contextmanager
def served(app: FastAPI) -> Iterator[str]:
    with listen("127.0.0.1", 0) as listener:
        server = server_of(app)
        (thread := threading.Thread(target=server.run, args=([listener],))).start()
        try:
            yield addresses(*listener.getsockname())[0]
        finally:
            server.should_exit = True
            thread.join()


def screenshots(browser: Browser, scratch: Path, shoot: Callable[[Page, str], None]) -> None:
    def opened(url: str, size: tuple[int, int] = LAPTOP) -> Page:
        page = browser.new_page(viewport={"width": size[0], "height": size[1]})
        page.goto(url)
        return page

    with served(lab_app(seqeq.load_case("five-unit-344"))) as address:
        shoot(opened(address), "lab")

    game = Game.create(scratch / "game.db", town(6), bots="learn", seed=2, storyline="year")
    for name in ("Amps", "Volts", "Ohms", "Watts"):
        game.join(name)
    for number in (1, 2, 3, 4):
        for seat in range(1, 5 if number < 4 else 3):
            units = game.exchange(game.state()).units.values()
            bids = {u.name: seqeq.Bid(u.cost + seat * number * (u.carrier == "power"), u.capacity) for u in units}
            game.submit(f"Company {seat}", number, {n: bid for n, bid in bids.items() if n.endswith(f" {seat}")})
        if number < 4:
            game.clear(number)
    with served(class_app(game, "http://192.168.1.20:8000")) as address:
        team = opened(f"{address}/?code={game.state().teams['Company 2']['key']}", PHONE)
        team.get_by_role("button", name="Join").click()
        shoot(team, "team")
        game.count_down(100)
        (screen := opened(f"{address}/teacher?secret={game.secret}")).goto(f"{address}/projector")
        shoot(screen, "projector")

    seqeq.write_report(seqeq.compare("five-unit-344"), scratch / "report.html")
    shoot(opened((scratch / "report.html").as_uri(), (960, 900)), "report")


def main(folder: Path) -> None:
    def shoot(page: Page, name: str) -> None:
        page.locator("figure svg").first.wait_for()
        page.wait_for_function("() => !document.querySelector('figure:not([data-drawn], details *)')")
        page.screenshot(path=folder / f"{name}.png")

    with sync_playwright() as driver, tempfile.TemporaryDirectory() as scratch:
        screenshots(driver.chromium.launch(executable_path=shutil.which("chromium")), Path(scratch), shoot)
    for name, chart in charts().items():
        chart.save(folder / f"{name}.svg")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent / "images")
