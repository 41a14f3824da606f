import contextlib
import io
import re
import socket
import subprocess
import sys
import threading
import zipfile
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import httpx
import psutil
import pytest

from seqeq.experiments.classroom.game import Game
from seqeq.experiments.classroom.town import town
from seqeq.web.classroom import class_app
from seqeq.web.server import addresses, listen


@pytest.fixture
def phone():
    """Makes clients, each with its own cookies."""
    with contextlib.ExitStack() as stack:
        options = {"follow_redirects": True, "timeout": 60, "trust_env": False, "verify": False}  # plain HTTP
        yield lambda address: stack.enter_context(httpx.Client(base_url=address, **options))


@pytest.fixture
def room(serve, tmp_path):
    def open_room(seats=3):
        game = Game.create(tmp_path / "game.db", town(seats), seed=1)
        return game, serve(lambda address: class_app(game, address))

    return open_room


def join(client, code, name=""):
    return client.post("/join", data={"code": code, "name": name})


def offer(client, price, number=1, **more):
    """For coal at this price, and for the turbine and the field at cost."""
    form = {"round": number, "price-0": price, "quantity-0": 50, "price-1": 0, "quantity-1": 40}
    return client.post("/team", data=form | {"price-2": 4, "quantity-2": 900} | more)


@pytest.mark.slow
def test_sixty_teams_join_and_bid_at_once_and_nothing_is_lost(room, phone):
    game, address = room(60)
    phones, together = [phone(address) for _ in range(60)], threading.Barrier(60, timeout=60)

    def play(team):
        together.wait()
        join(phones[team], game.code, f"Team {team}").raise_for_status()
        together.wait()
        return offer(phones[team], 3 + team / 100, **{"price-2": 5 + team / 100, "quantity-2": team}).text

    with ThreadPoolExecutor(60) as pool:
        assert all("offers for round 1 are in" in page for page in pool.map(play, range(60)))
    reopened = Game(game.store.path)
    reopened.clear(1)
    units = reopened.outcomes()[0]["units"]
    assert {unit["source"] for unit in units} == {"sent"}
    asked = {(unit["team"], unit["name"].split()[0]): (unit["price"], unit["quantity"]) for unit in units}
    for team in range(60):
        own = [asked[f"Team {team}", kind] for kind in ("Coal", "Turbine", "Field")]
        assert own == [(3 + team / 100, 50), (0, 40), (5 + team / 100, team)]


def test_the_teachers_pages_need_the_secret(room, phone):
    game, address = room()
    join(team := phone(address), game.code, "Amps")
    for client in (phone(address), team):
        for path in ("", "?secret=wrong", "/results.csv", "/homework.zip"):
            assert client.get(f"/teacher{path}").status_code == 403
        for path in ("/pulse/teacher", "/pulse/projector", "/projector", "/debrief"):
            assert client.get(path).status_code == 403
        assert client.post("/teacher", data={"action": "clear", "round": 1}).status_code == 403
        assert client.post("/teacher/sheet", content="name,price\nCoal 1,5").status_code == 403
    assert (game.state().round, game.state().offers) == (1, {})
    page = phone(address).get("/teacher", params={"secret": game.secret})
    assert game.code in page.text
    assert game.secret not in page.text + str(page.url)


def test_a_team_neither_sees_nor_changes_anothers_offers_nor_sees_the_wind(room, phone):
    game, address = room()
    amps, volts = phone(address), phone(address)
    join(amps, game.code, "Amps")
    join(volts, game.code, "Volts")
    before = [volts.get(path).text for path in ("/team", "/pulse/team")]
    assert "27.125" in offer(amps, 27.125).text
    assert [volts.get(path).text for path in ("/team", "/pulse/team")] == before
    assert not re.search(r"\b(calm|light|moderate|fresh|strong)\b", re.sub("<.*?>", "", before[0]))

    offer(volts, 60, owner="Company 1", name="Coal 1")
    assert offer(phone(address), 1).status_code == 403
    assert [game.state().offers[name][1].price for name in ("Coal 1", "Coal 2")] == [27.125, 60]
    game.clear(1)
    assert f"drawn was <strong>{game.outcomes()[0]['wind']}" in volts.get("/team").text


def test_a_bad_or_late_offer_is_refused_and_kept_in_the_form(room, phone):
    game, address = room()
    join(team := phone(address), game.code, "Amps")
    assert "price of Coal 1 must be a number from -300 to 300" in offer(team, "cheap").text
    game.clear(1)
    late = offer(team, 21.5)
    assert (late.status_code, game.state().offers) == (400, {})
    assert "this is round 2" in late.text
    assert 'value="21.5"' in late.text


def test_a_teams_sheet_is_its_own_and_the_teacher_has_one_for_each(room, phone):
    game, address = room()
    join(team := phone(address), game.code, "Amps")
    blank = team.get("/team/sheet.csv").text
    assert team.post("/team/sheet", content=blank.replace("Coal 1,20.0", "Coal 1,26")).is_success
    refused = team.post("/team/sheet", params={"name": "ours.csv"}, content="name,price\nCoal 1,1\nCoal 2,299")
    assert "row 3, column name: 'Coal 2' is not a unit of Company 1" in refused.text
    assert phone(address).post("/team/sheet", content=blank).status_code == 403
    assert (game.state().offers["Coal 1"][1].price, len(game.state().offers)) == (26, 3)
    (teacher := phone(address)).get("/teacher", params={"secret": game.secret})
    with zipfile.ZipFile(io.BytesIO(teacher.get("/teacher/homework.zip").content)) as sheets:
        assert (len(sheets.namelist()), sheets.read("01-Company-1.csv").decode()) == (3, blank)


def test_the_desk_refuses_in_its_own_words_and_keeps_what_was_typed(room, phone):
    game, address = room()
    (teacher := phone(address)).get("/teacher", params={"secret": game.secret})
    form = {"round": 1, "design": "seq", "pricing": "uniform", "demand": 120, "news": "<i>Storm</i>"}
    refused = teacher.post("/teacher", data=form | {"action": "terms", "price_cap": 301}).text
    assert ("The price cap cannot be 301" in refused, 'value="120"' in refused) == (True, True)
    assert "&lt;i&gt;Storm" in teacher.post("/teacher", data=form | {"action": "terms"}).text
    assert game.state().terms.conditions.demand == 120


def test_wrong_codes_and_large_requests_are_limited(room, phone):
    game, address = room()
    join(team := phone(address), game.code.lower(), "Amps")
    stranger = phone(address)
    assert [join(stranger, "WRONG", "Volts").status_code for _ in range(11)] == [400] * 10 + [429]
    assert join(stranger, game.code, "Volts").status_code == 429
    assert offer(team, 20, padding="x" * 65_000).status_code == 413
    assert team.post("/team", content=iter([b"round=1"])).status_code == 411
    assert offer(team, 20).status_code == 200


def test_the_room_is_given_the_address_that_phones_can_reach(monkeypatch):
    cards = {"lo": "127.0.0.1", "docker": "172.17.0.1", "unplugged": "10.0.0.2", "wifi": "192.168.1.20"}
    found = {name: [SimpleNamespace(family=socket.AF_INET, address=ip)] for name, ip in cards.items()}
    monkeypatch.setattr(psutil, "net_if_addrs", lambda: found)
    monkeypatch.setattr(psutil, "net_if_stats", lambda: {n: SimpleNamespace(isup=n != "unplugged") for n in cards})
    assert addresses("0.0.0.0", 80) == [f"http://{cards[name]}:80" for name in ("wifi", "docker", "lo")]


@contextlib.contextmanager
def command(folder):
    """`seqeq class` as a teacher starts it. It ends by being killed."""
    words = [sys.executable, "-m", "seqeq", "class", "--teams", "3", "--port", "0"]
    with subprocess.Popen(words, cwd=folder, stdout=subprocess.PIPE, text=True) as server:
        try:
            said = "".join(server.stdout.readline() for _ in range(5))
            assert "To let the room in, add --host 0.0.0.0" in said
            yield re.search(r"(http://127\.0\.0\.1:\d+)(/teacher\S+).*code (\w+)", said, re.DOTALL).groups()
        finally:
            server.kill()


@pytest.mark.slow
def test_a_killed_server_loses_no_offer_round_or_seat(tmp_path, phone):
    with command(tmp_path) as (address, link, code):
        teacher, team = phone(address), phone(address)
        teacher.get(link)
        key = re.search(r'id="key">(\w+)', join(team, code, "Amps").text)[1]
        offer(team, 20)
        teacher.post("/teacher", data={"action": "clear", "round": 1}).raise_for_status()
        page, results = offer(team, 23.75, 2).text, teacher.get("/teacher/results.csv").text
        assert "Round 1: you made" in page
        assert 'value="23.75"' in page
    with command(tmp_path) as (address, *again):
        assert again == [link, code]
        teacher.base_url = team.base_url = address
        assert team.get("/team").text == join(phone(address), key).text == page
        assert teacher.get("/teacher/results.csv").text == results


@pytest.mark.skipif(not socket.has_dualstack_ipv6(), reason="needs IPv6")
def test_the_address_printed_for_all_of_ipv6_answers():
    with listen("::", 0) as listener:
        port = listener.getsockname()[1]
        assert f"http://127.0.0.1:{port}" in addresses("::", port)
        socket.create_connection(("127.0.0.1", port), timeout=5).close()


def test_without_ipv4_on_that_socket_only_ipv6_addresses_are_printed(monkeypatch):
    card = [(socket.AF_INET, "192.168.1.20"), (socket.AF_INET6, "fe80::1%wifi"), (socket.AF_INET6, "fd00::20")]
    monkeypatch.setattr(
        psutil, "net_if_addrs", lambda: {"wifi": [SimpleNamespace(family=f, address=a) for f, a in card]}
    )
    monkeypatch.setattr(psutil, "net_if_stats", lambda: {"wifi": SimpleNamespace(isup=True)})
    monkeypatch.setattr(socket, "has_dualstack_ipv6", lambda: False)
    assert addresses("::", 80) == ["http://[fd00::20]:80"]
