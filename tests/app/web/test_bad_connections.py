"""The class game in Chromium, on a slow network and with a server that goes away."""

import contextlib
import threading

import pytest

from seqeq import Bid
from seqeq.experiments.classroom.game import Game
from seqeq.experiments.classroom.town import town
from seqeq.web.classroom import class_app
from seqeq.web.server import listen, server_of

expect = pytest.importorskip("playwright.sync_api", reason="browser tests need playwright").expect
expect.set_options(timeout=30_000)
pytestmark = pytest.mark.extended


@pytest.fixture
def game(tmp_path):
    return Game.create(tmp_path / "game.db", town(3), seed=1)


@contextlib.contextmanager
def running(game, port=0):
    with listen("127.0.0.1", port) as listener:
        port = listener.getsockname()[1]
        server = server_of(class_app(Game(game.store.path), f"http://127.0.0.1:{port}"))
        (thread := threading.Thread(target=server.run, args=([listener],))).start()
        try:
            yield f"http://127.0.0.1:{port}", port
        finally:
            server.should_exit = True
            thread.join()


def joined(visitor, address, game, name):
    page = visitor(f"{address}/?code={game.code}")
    page.get_by_label("Team name").fill(name)
    page.get_by_role("button", name="Join").click()
    expect(page.locator("h1")).to_have_text(name)
    page.wait_for_load_state()  # until its script has come, a form is sent the plain way
    return page


def test_a_team_joins_once_on_a_slow_network(visitor, game):
    with running(game) as (address, _):
        page = visitor(f"{address}/?code={game.code}")
        slow = {"offline": False, "latency": 300, "downloadThroughput": -1, "uploadThroughput": -1}
        page.context.new_cdp_session(page).send("Network.emulateNetworkConditions", slow)
        page.get_by_label("Team name").fill("Amps")
        page.get_by_role("button").evaluate("join => { join.click(); setTimeout(() => join.click(), 150) }")
        expect(page.locator("h1")).to_have_text("Amps")

        page = visitor(f"{address}/?code={game.code}")
        mark = page.context.cookies()

        def lose_the_answer(route):
            route.fetch(max_redirects=0)
            page.context.clear_cookies()
            page.context.add_cookies(mark)
            route.abort()

        page.route("**/join", lose_the_answer, times=1)
        page.get_by_label("Team name").fill("Volts")
        page.get_by_role("button", name="Join").click()
        expect(page.get_by_role("alert")).to_contain_text("The server does not answer")
        page.get_by_role("button", name="Join").click()
        expect(page.locator("h1")).to_have_text("Volts")
    assert [team["name"] for team in game.state().teams.values()] == ["Amps", "Volts"]


def test_what_is_typed_outlasts_the_server(visitor, game):
    with running(game) as (address, port):
        team = joined(visitor, address, game, "Amps")
        desk = visitor(f"{address}/teacher?secret={game.secret}", 1366, 768)
        desk.get_by_text("Change the design or the rules").click()
        desk.get_by_label("Demand, %").fill("90")
        team.fill("#price-0", "27.5")
    team.click("#send")
    desk.get_by_text("Apply").click()
    for page in (team, desk):
        expect(page.locator("[data-answer]")).to_contain_text("The server does not answer")
        expect(page.locator("[data-answer]")).to_be_in_viewport(ratio=1)
    expect(team.locator("#send")).to_be_in_viewport()
    expect(desk.get_by_label("Demand, %")).to_have_value("90")
    with running(game, port):
        team.click("#send")
        expect(team.get_by_text("Your offers for round 1 are in")).to_be_visible()
        expect(team.locator("[data-answer]")).to_be_hidden()
    assert game.state().offers["Coal 1"] == (1, (27.5, 60))


def test_a_team_confirms_after_a_change_that_it_had_not_heard_of_and_the_desk_asks_before_the_end(visitor, game):
    with running(game) as (address, _):
        team = joined(visitor, address, game, "Amps")
        heard = team.locator("[data-pulse]").get_attribute("data-pulse")
        team.route("**/pulse/team", lambda route: route.fulfill(body=heard))
        team.fill("#price-0", "25")
        game.set_terms(carbon_price=40)
        team.click("#send")
        expect(team.locator("[data-answer]")).to_contain_text("carbon at $40/t")
        expect(team.locator("#about-0")).to_contain_text("Costs you $60/MWh")
        assert game.state().offers == {}
        team.click("#send")
        expect(team.get_by_text("Coal 1 is offered below its cost")).to_be_visible()
        assert [game.state().offers[unit][1].price for unit in ("Coal 1", "Turbine 1")] == [25, 0.4 * 40]

        desk = visitor(f"{address}/teacher?secret={game.secret}", 1366, 768)
        with desk.expect_event("dialog", lambda question: question.dismiss() or True) as asked:
            desk.evaluate("setTimeout(() => document.getElementById('finish').click())")
        assert ("missing from the grades" in asked.value.message, game.state().finished) == (True, False)


def test_what_is_typed_before_the_script_has_come_stays(visitor, game):
    with running(game) as (address, _):
        team, held = joined(visitor, address, game, "Amps"), []
        team.route("**/static/class.js*", lambda route: held.append(route))
        team.reload(wait_until="commit")
        team.fill("#price-0", "33")
        game.set_terms(carbon_price=40)
        held[0].continue_()
        expect(team.locator("#about-0")).to_contain_text("Costs you $60/MWh")
        expect(team.locator("#price-0")).to_have_value("33")


def test_a_team_that_joins_late_has_a_briefing_and_no_history(visitor, game):
    game.join("Gone")
    game.submit("Company 1", 1, {"Coal 1": Bid(25, 60)})
    game.clear(1)
    game.release("Company 1")
    with running(game) as (address, _):
        for name in ("After a team", "After a bot"):
            page = joined(visitor, address, game, name)
            expect(page.locator("#result h2")).to_have_text("Your briefing")
            expect(page.locator("#board h2")).to_have_text("Leaderboard")
            expect(page.locator("#history tr, #board .marked")).to_have_count(0)
