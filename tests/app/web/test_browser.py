"""The pages in Chromium: teams on phones, the teacher on a projector."""

import pandas as pd
import pytest

import seqeq
from seqeq.experiments.classroom.game import Game
from seqeq.web.classroom import class_app
from seqeq.web.lab import lab_app

expect = pytest.importorskip("playwright.sync_api", reason="browser tests need playwright").expect
expect.set_options(timeout=30_000)


def fits(page):
    return page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def tab_to(page, selector):
    for _ in range(40):
        page.keyboard.press("Tab")
        if page.evaluate("wanted => document.activeElement.matches(wanted)", selector):
            return
    raise AssertionError(f"the keyboard never reaches {selector}")


def test_a_teacher_and_three_teams_play_a_whole_game(serve, visitor, tmp_path):
    game = Game.create(tmp_path / "game.db", seqeq.load_case("five-unit-344"), seed=1)
    address = serve(lambda address: class_app(game, address))
    teacher = visitor(f"{address}/teacher?secret={game.secret}", 1280, 720)
    expect(teacher.get_by_alt_text("QR code")).to_be_in_viewport()
    names, teams = ["Amps", "<b>Volts</b>", "W" * 30], []
    for name in names:  # they get I1, I2 and I3
        teams.append(team := visitor(f"{address}/?code={teacher.inner_text('#code')}"))
        expect(team.get_by_label("Team name")).to_be_focused()
        team.keyboard.type(f"{name}\n")
        expect(team.locator("h1")).to_have_text(name)

    for team, price in zip(teams, (35, 10, 0), strict=True):
        tab_to(team, "#price-0")
        team.keyboard.type(f"{price}\n")
        expect(team.get_by_text("Your offers for round 1 are in")).to_be_visible()
    expect(teacher.get_by_text("3 of 3 teams have sent offers")).to_be_visible()
    tab_to(teacher, "#clear")
    teacher.keyboard.press("Enter")
    expect(teacher.locator("#result")).to_contain_text("$35.00/MWh")
    expect(teams[1].locator("#result h2")).to_have_text("Round 1: you made $2,750.00")  # 110 × (35 − 10)
    expect(teams[1].locator("#result")).to_contain_text("sold 110 MWh at the market price")

    teacher.get_by_text("Change the design or the rules").click()
    teacher.get_by_label("Pricing").select_option("pay-as-bid")
    teacher.get_by_text("Apply").click()
    expect(teams[1].locator("#offer")).to_contain_text("pay-as-bid")
    teams[1].fill("#price-0", "32")
    teams[1].click("#send")
    expect(teacher.get_by_text("1 of 3 teams have sent offers")).to_be_visible()
    teacher.click("#clear")
    expect(teams[1].locator("#result h2")).to_have_text("Round 2: you made $2,420.00")  # 110 × (32 − 10)
    expect(teams[0].locator("#result")).to_contain_text("You sent nothing, so it offered 80 MW at $35.00")
    expect(teams[1].locator("#board .marked")).to_contain_text("<b>Volts</b>")
    expect(teams[1].locator("#board h2")).to_have_text("Leaderboard: you are number 1 of 7")
    assert all(map(fits, [teacher, *teams]))

    teacher.get_by_text("Debrief, homework and grading").click()
    teacher.set_input_files("#sheet", {"name": "week.csv", "mimeType": "text/csv", "buffer": b"name,price\nI1,33\n"})
    expect(teacher.locator("#sheet-note")).to_have_text("Accepted offers for round 3.")
    with teacher.expect_download() as download:
        teacher.get_by_text("leaderboard.csv").click()
    assert pd.read_csv(download.value.path()).set_index("team").loc["<b>Volts</b>", "profit"] == 2750 + 2420

    teacher.get_by_text("End the game").click()
    teams[2].get_by_text("See how the class did").click()
    for page in (teacher, teams[2]):
        expect(page.locator("figure svg")).to_have_count(2)
        expect(page.locator(".tiles")).to_contain_text("Competitive equilibrium$8,932.80")
        expect(page.locator(".tiles")).to_contain_text("the least possible$8,859.60")
        assert fits(page)


def test_two_students_drive_the_lab(serve, visitor):
    address = serve(lambda _: lab_app(seqeq.load_case("five-unit-344")))
    page = visitor(address)
    expect(page.locator("#cost")).to_have_text("$8,932.80")
    expect(page.locator("figure svg")).to_contain_text("Merit order")

    def panel(title):
        (summary := page.locator("summary", has_text=title)).press("Enter")
        return summary.locator("..")

    rounds = panel("Step through the auction")
    rounds.get_by_text("Next").press("Enter")
    expect(rounds).to_contain_text("Round 2 of")
    floor = panel("Be the auctioneer")
    floor.get_by_label("Gas").fill("2")
    for price, verdict in (("25", "exceeds supply by 58 MW"), ("30", "The market clears")):
        floor.get_by_label("Power").fill(price)
        expect(floor).to_contain_text(verdict)
    expect(panel("Naive price adjustment")).to_contain_text("between −58 and 22 MW. The price oscillates")
    agent = panel("Open an agent")
    agent.get_by_role("combobox").select_option("I2")
    expect(agent.locator("pre").first).to_contain_text("+20 output[1]")
    expect(agent.locator("tbody tr").first).to_have_text("Day-ahead $2,200.00$2,200.00$0.00")
    assert fits(page)

    page.get_by_label("Design").select_option("vb")
    expect(page.locator("#glance")).to_contain_text("$8,859.60")
    page.get_by_text("Copy link").click()
    expect(page.locator("#shared")).to_contain_text(page.url)
    other = visitor(page.url, 1280, 720)
    expect(other.locator("#cost")).to_have_text("$8,859.60")

    other.get_by_label("Design").select_option("seq")
    other.locator("[name=regulation]").press("Home")
    page.get_by_text("Reset").click()
    expect(other.locator("#cost")).to_have_text("$32,566.80")
    expect(page.locator("#cost")).to_have_text("$8,932.80")

    other.get_by_label("Strategy").select_option("learn")
    other.get_by_role("button", name="Cancel").click()
    expect(other.locator("#problem")).to_contain_text("Cancelled")
