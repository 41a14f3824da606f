import json
import multiprocessing
import re
import shlex
import time
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest
from typer.testing import CliRunner

import seqeq
from seqeq.cli import app
from seqeq.web import jobs
from seqeq.web.lab import lab_app
from seqeq.web.wording import sentence


@pytest.fixture(scope="module")
def lab(serve):
    address = serve(lambda _: lab_app(seqeq.load_case("five-unit-344")))
    with httpx.Client(base_url=address, timeout=60, trust_env=False) as client:
        yield client


def start(lab, **controls):
    return f"/runs/{lab.post('/runs', params=controls).json()['run']}"


def wait(lab, run, ready=lambda answer: "html" in answer):
    for _ in range(200):  # each takes half a second
        if ready(answer := lab.get(run).raise_for_status().json()):
            return answer
    raise AssertionError("the run never got there")


def cost(lab, **controls):
    return wait(lab, start(lab, **controls))["figures"]["last_day"]["cost"]


@pytest.mark.extended
@pytest.mark.parametrize(
    "controls",
    [
        {"demand": 110, "wind": 80, "gas_price": 120, "regulation": 150},
        {"design": "pb", "budget": "free", "signal": 0.6},
        {"strategy": "withhold", "owner": "I1", "amount": 50, "pricing": "pay-as-bid", "price_cap": 50},
        {"demand": 200},
    ],
)
def test_the_saved_case_gives_the_labs_figures_on_the_command_line(lab, controls, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    answer = wait(lab, start(lab, **controls))
    for name in ["lab.xlsx"] + ["signal.csv"] * ("signal" in controls):
        (tmp_path / name).write_bytes(lab.get(f"/{name}", params=controls).raise_for_status().content)
    command = answer["html"].partition("<pre>")[2].partition("</pre>")[0]
    summary = json.loads(CliRunner().invoke(app, [*shlex.split(command)[1:], "--json"]).stdout)
    assert command in seqeq.load_case("lab.xlsx").description
    if "last_day" in summary:
        assert summary["last_day"] == pytest.approx(answer["figures"]["last_day"])
    else:
        assert f"${summary['expected_cost']['total']:,.2f}" in answer["html"]
        assert summary["expected_cost"]["total"] != pytest.approx(8932.8)


@pytest.mark.extended
def test_students_at_once_each_get_their_own_figures(lab):
    # Without wind: I2, I3 and I1 in full, I4 100 MW and I5 4 MW. The others are in the paper and in lesson 2.
    still = 1100 + 2400 + 240 + 2 * (2263.4 + 600 + 1800)
    expected = [({}, 8932.8), ({"design": "vb"}, 8859.6), ({"wind": 0}, still), ({"regulation": 0}, 32566.8)] * 2
    with ThreadPoolExecutor(len(expected)) as room:
        found = list(room.map(lambda pair: cost(lab, **pair[0]), expected))
    assert found == pytest.approx([figure for _, figure in expected])


def test_a_room_that_opens_one_link_solves_it_once(lab, monkeypatch):
    solved, solve = [], jobs.experiment
    monkeypatch.setattr(jobs, "experiment", lambda *given: solved.append(given) or solve(*given))
    runs = [start(lab, demand=101) for _ in range(5)]
    assert len({wait(lab, run)["html"] for run in runs}) == len(solved) == 1


@pytest.mark.extended
def test_a_long_solve_shows_progress_blocks_nobody_and_can_be_cancelled(lab):
    before = set(multiprocessing.active_children())
    run = start(lab, strategy="learn", days=500)
    wait(lab, run, lambda answer: " of 500" in answer["progress"])
    assert cost(lab, gas_price=99) < 8932.8
    assert "progress" in lab.get(run).json()
    [worker] = set(multiprocessing.active_children()) - before
    lab.delete(run)
    for _ in range(100):
        if (answer := lab.get(run)).is_error:
            break
        time.sleep(0.05)
    assert answer.text == "Cancelled."
    assert not worker.is_alive()


def test_an_experiment_comes_back_whole_from_its_process(lab):
    run = start(lab, strategy="markup", owner="K1", amount=30, days=2)
    assert wait(lab, run)["figures"]["last_day"]["power_price"] == pytest.approx(12 * 2.6)
    assert "The market clears" in lab.get(f"{run}/prices", params={"power": 31.2, "gas": 2.6}).text


@pytest.mark.parametrize(
    ("power", "gas", "verdict"),
    [
        (25, 2, "Power demand exceeds supply by 58 MW"),
        (35, 2, "Power supply exceeds demand by 22 MW"),
        (30, 1.9, "Gas demand exceeds supply by 2,863.4"),
        (30, 2, "The market clears"),
    ],
)
def test_prices_called_by_hand(lab, power, gas, verdict):
    wait(lab, run := start(lab))
    assert verdict in lab.get(f"{run}/prices", params={"power": power, "gas": gas}).text


@pytest.mark.parametrize(
    ("controls", "message"),
    [
        ({"demand": "lots"}, "Demand must be a number from 0 to 300"),
        ({"design": "best"}, "use seq, stoch"),
        ({"strategy": "mine.py:Mine"}, "There is no strategy"),
        ({"strategy": "markup", "owner": "I9"}, "owns no plant"),
        ({"price_cap": 5000}, "The price cap cannot be 5000"),
        ({"design": "pb", "budget": "tight"}, "The budget cannot be 'tight'"),
    ],
)
def test_a_bad_link_is_explained(lab, controls, message):
    answer = lab.post("/runs", params=controls)
    if answer.is_success:
        answer = lab.get(f"/runs/{answer.json()['run']}")
    assert answer.status_code == 400
    assert message in answer.text
    assert "--" not in answer.text


def plain(html):
    return " ".join(re.sub("<.*?>", " ", html).split())


@pytest.mark.parametrize(
    ("controls", "said"),
    [
        ({"demand": 200}, "122 MWh short. On average over the winds 122 MWh go unserved"),  # 688 − 440 − 126
        ({"regulation": 0}, "not met. On average over the winds 20 MWh go unserved"),
    ],
)
def test_unserved_demand_is_never_called_optimal(lab, controls, said):
    html = wait(lab, start(lab, **controls))["html"]
    assert ('class="verdict bad"' in html, said in plain(html), "Unserved power" in html) == (True, True, True)
    assert not re.search("Optimal|FAILS", html)


@pytest.mark.extended
@pytest.mark.parametrize("controls", [{}, {"demand": 200}, {"design": "stoch"}, {"strategy": "markup", "owner": "I1"}])
def test_the_panels_agree_with_the_table(lab, controls):
    answer = wait(lab, run := start(lab, **controls))
    rounds = [plain(lab.get(f"{run}/round", params={"number": n + 1}).text) for n in range(answer["rounds"])]
    claims = [text for text in rounds if "This is the equilibrium" in text]
    assert claims
    assert all("Power: sold less demand 0 Imbalance of the best mix 0 " in text for text in claims)
    sold, *_, profit, _ = re.search(r"I1 ((?:\S+ ){5})", plain(answer["html"]))[1].split()
    assert re.search(rf"I1 \S+ MWh {sold} MWh", claims[0])
    expected = re.search(r"Expected \S+ \S+ \$(\S+)", plain(lab.get(f"{run}/agent", params={"name": "I1"}).text))[1]
    assert float(expected.replace(",", "")) == float(profit.replace(",", ""))


def test_a_message_of_the_engine_is_put_in_the_pages_words():
    said = "--signal is not offered with --design stoch; use --design pb, vb or vb-gen"
    assert sentence(said) == "The signal is not offered with Stoch; use P-B, V-B or V-B gen."
    assert sentence("the team '--design' is taken") == "The team '--design' is taken."


def test_a_market_that_clears_by_leaving_demand_unserved_says_so(lab):
    wait(lab, run := start(lab, demand=200))
    assert "But 122 MW is shortfall" in lab.get(f"{run}/prices", params={"power": 1200, "gas": 2}).text
