"""The pages in Chromium: teams on phones, the teacher on a projector."""

import pandas as pd
import pytest

import seqeq
from seqeq.experiments.classroom.game import Game
from seqeq.experiments.classroom.town import town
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


@pytest.mark.extended
def test_a_teacher_and_three_teams_play_the_papers_case_by_keyboard(serve, visitor, tmp_path):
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
    with teacher.expect_navigation():
        teacher.keyboard.press("Enter")
    expect(teacher.locator("#result")).to_contain_text("$35.00/MWh")
    expect(teams[1].locator("#result h2")).to_have_text("Round 1: you made $2,750.00")  # 110 × (35 − 10)
    expect(teams[1].locator("#result")).to_contain_text("sold 110 MWh at the market price")

    teacher.get_by_text("Change the design or the rules").click()
    teacher.get_by_label("Pricing").select_option("pay-as-bid")
    with teacher.expect_navigation():
        teacher.get_by_text("Apply").click()
    expect(teams[1].locator("#offer")).to_contain_text("pay-as-bid")
    teams[1].fill("#price-0", "32")
    teams[1].click("#send")
    expect(teacher.get_by_text("1 of 3 teams have sent offers")).to_be_visible()
    with teacher.expect_navigation():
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

    teacher.once("dialog", lambda question: question.accept())  # round 3 has an offer
    teacher.get_by_text("End the game").click()
    teams[2].get_by_text("See how the class did").click()
    for page in (teacher, teams[2]):
        expect(page.locator("figure svg")).to_have_count(2)
        expect(page.locator(".tiles")).to_contain_text("Competitive equilibrium$8,932.80")
        expect(page.locator(".tiles")).to_contain_text("the least possible$8,859.60")
        assert fits(page)


# "A year in town" by hand. Each round: its wind, what each team types, and the profits, day-ahead + balancing + field.
# Coal costs 20 and moves 8 MW at ±2. A turbine burns 8 kcf and moves 15 MW. Gas costs 4, and 4.4 or 3.6 in balancing.
YEAR = [
    # Turbines at 38, 36 and 32 for 45 MW: the price is 36. 15 MW too much wind; each field buys back 40 kcf.
    ("fresh", [{"price-1": 6}, {"price-1": 4}, {"price-1": 0}], 60 * 12 + 16,
     [60 * 16 + 16, 60 * 16 + 5 * 4 + 16, 60 * 16 + 40 * 4 + 16]),
    # 150 MW of coal at 24, 26 and 20. 15 MW are missing: Volts rises by its limit, and a turbine sets 35.2.
    ("light", [{"price-0": 24}, {"price-0": 26}, {}], 5 * 2,
     [60 * 6 + 56 * 0.4 / 3, 30 * 6 + 8 * 15.2 + 56 * 0.4 / 3, 60 * 6 + 56 * 0.4 / 3]),
    # Pay-as-bid, with 48 MW of each coal plant. 30 MW are missing, and only Amps' turbine can rise: the price is 300.
    ("calm", [{}, {}, {"price-1": 2}], 80 * 0.4,
     [48 * 4 + 1 * 6 + 15 * (300 - 35.2) + 16, 48 * 6 + 40 * 4 + 16, 40 * 2 + 16]),
    # Gas at 6, and turbines at 54, 52 and 50 for 75 MW. In balancing power is at 47.2, and the gas saved fetches 43.2.
    ("fresh", [{"price-2": 7}, {"quantity-1": 30}, {}], 60 * 28 + 40 * 0.6,
     [60 * 34 + 5 * 6 - 5 * 4, 60 * 34 + 30 * 6 - 10 * 4 + 60 * 0.6, 60 * 34 + 40 * 6 + 60 * 0.6]),
    # With carbon, coal costs 50 and a turbine 44. The margins stand, so Amps' coal sets 54, and balancing is at 48.
    ("fresh", [{}, {}, {}], 40 * 6 + 5 * 2,
     [40 * 10 + 55 * 4 + 8 * 2, 30 * 10, 40 * 10 + 60 * 4 + 7 * 2]),
]  # fmt: skip


@pytest.mark.slow
def test_three_teams_play_a_whole_storyline_and_every_score_is_as_by_hand(serve, visitor, tmp_path):
    game = Game.create(tmp_path / "game.db", town(3), seed=1)
    address = serve(lambda address: class_app(game, address))
    desk = visitor(f"{address}/teacher?secret={game.secret}", 1366, 768)
    desk.get_by_label("Storyline").select_option("year")
    desk.get_by_text("Begin with this round").click()
    with desk.context.expect_page() as opened:
        desk.get_by_text("the projector view").click()
    screen, teams = opened.value, {}
    expect(screen.get_by_alt_text("QR code")).to_be_in_viewport(ratio=1)
    for name in ("Amps", "Volts", "Ohms"):
        teams[name] = team = visitor(f"{address}/?code={screen.inner_text('#code')}")
        team.get_by_label("Team name").fill(name)
        team.get_by_role("button", name="Join").click()
        expect(team.locator("#about-0")).to_contain_text("Costs you $20/MWh. In balancing it can rise by 8 MW")
    screen.get_by_text("Start 2:00").click()
    for page in (screen, teams["Amps"]):
        expect(page.get_by_role("timer")).to_contain_text("1:")

    totals = dict.fromkeys(teams, 0)
    for number, (wind, typed, truthful, profits) in enumerate(YEAR, 1):
        for team, fields in zip(teams.values(), typed, strict=True):
            expect(team.locator("#heading")).to_have_text(f"Round {number} of 5: your offers")
            for field, value in fields.items():
                team.fill(f"#{field}", str(value))
        if pricing := {3: "pay-as-bid", 4: "uniform"}.get(number):  # while they are typing
            expect(desk.locator("#heading")).to_have_text(f"Round {number} of 5")
            desk.get_by_text("Change the design or the rules").click()
            desk.get_by_label("Pricing").select_option(pricing)
            desk.get_by_text("Apply").click()
        for team, fields in zip(teams.values(), typed, strict=True):
            if pricing:
                expect(team.locator("#terms")).to_contain_text(f"{pricing} pricing")
            if pricing and fields:
                expect(team.locator("#changed")).to_be_in_viewport()
            if fields:
                [(field, value)] = fields.items()
                expect(team.locator(f"#{field}")).to_be_focused()
                expect(team.locator(f"#{field}")).to_have_value(str(value))
                team.click("#send")
        senders = [f"✓ {name}" for name, fields in zip(teams, typed, strict=True) if fields]
        expect(screen.locator(".sent")).to_have_text(senders)
        screen.get_by_text(f"Clear round {number}").click()

        expect(screen.locator("#result")).to_contain_text(f"The wind drawn was {wind}")
        expect(screen.locator("figure svg")).to_have_count(3)
        assert screen.evaluate("document.documentElement.scrollHeight <= innerHeight")
        for (name, team), profit in zip(teams.items(), profits, strict=True):
            totals[name] += profit - truthful
            expect(team.locator("#result h2")).to_have_text(f"Round {number}: you made ${profit:,.2f}")
            expect(team.locator("#gain")).to_have_text(f"${profit - truthful:,.2f}")
            expect(team.locator("#history tbody tr")).to_have_count(number)
            expect(team.locator("#result > figure text", has_text="you")).to_have_count(2)
            expect(screen.locator("#board tr", has_text=name)).to_contain_text(f"${totals[name]:,.2f}")
        if number == 2:
            expect(teams["Volts"].locator("#result")).to_contain_text("regulation limit of 8 MW let it rise no further")
    expect(screen.locator("#board .name")).to_have_text(["Amps", "Ohms", "Volts"])
    expect(screen.get_by_role("timer")).to_have_count(0)
    expect(desk.get_by_text("The storyline is over")).to_be_visible()
    assert all(map(fits, [desk, screen, *teams.values()]))


@pytest.mark.extended
def test_two_students_drive_the_lab(serve, visitor):
    address = serve(lambda _: lab_app(seqeq.load_case("five-unit-344")))
    page = visitor(address)
    expect(page.locator("#cost")).to_have_text("$8,932.80")
    expect(page.locator("figure svg")).to_contain_text("Merit order")
    expect(page.locator("figure svg")).to_be_in_viewport(ratio=0.5)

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
    expect(agent.locator("#regrets tbody tr").first).to_have_text("Day-ahead $2,200.00$2,200.00$0.00")
    assert fits(page)

    page.get_by_label("Design").select_option("vb")
    expect(page.locator("#glance")).to_contain_text("$8,859.60")
    page.get_by_text("Copy link").click()
    expect(page.locator("#shared")).to_contain_text(page.url)
    other = visitor(page.url, 1366, 768)
    expect(other.locator("#cost")).to_have_text("$8,859.60")
    expect(other.locator("figure svg")).to_be_in_viewport(ratio=1)

    other.get_by_label("Design").select_option("seq")
    other.locator("[name=regulation]").press("Home")
    page.get_by_text("Reset").click()
    expect(other.locator("#cost")).to_have_text("$32,566.80")
    expect(page.locator("#cost")).to_have_text("$8,932.80")

    other.get_by_label("Strategy").select_option("learn")
    other.get_by_role("button", name="Cancel").click()
    expect(other.locator("#problem")).to_contain_text("Cancelled")
