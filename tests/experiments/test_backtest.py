import json

import pandas as pd
import pytest

import seqeq
from support import cli, shared


def priced(periods, **settings):
    """Its prices are 10, 20, 30 and 40."""
    tables = {"generators": [{"name": "G", "capacity": 9}], "power_demand": {"period": periods, "town": 1}}
    offers = {"period": range(1, 5), "G": [10, 20, 30, 40]}
    case = seqeq.make_case(name="four", power_shedding_cost=99, offer_prices=offers, **tables, **settings)
    return seqeq.run(case, engine="central")


@pytest.fixture(scope="module")
def stamped():
    return priced(pd.date_range("2030-02-01 00:00+01:00", periods=4, freq="h"))


def scored(result, folder, text, **options):
    (folder / "real.csv").write_text(text, encoding="utf-8")
    return seqeq.backtest(result, folder / "real.csv", **options)


def rows(header, form):
    return "\n".join([header, *(form.format(h=hour, p=price) for hour, price in enumerate([12, 16, 30, 34]))])


FORMS = {
    "utc": "time_utc,eur\n2030-02-01 02:00,34\n2030-01-31 23:00,12\n2030-02-01 00:00,16\n2030-02-01 01:00,30",
    "offsets": rows("when,price", "2030-02-01T0{h}:00+01:00,{p}"),
    "german": rows("Datum;Preis", "01.02.2030 0{h}:00;{p},0"),
    "apart": rows("Date,Time,Load,Price", "2030-02-01,0{h}:00,1,{p}"),
    "half-hours": rows("MTU,Price", "2030-02-01 0{h}:00 - later,{p}\n2030-02-01 0{h}:30 - later,{p}"),
    "bare": rows("price", "{p}"),
    "no header": rows("", "{h},{p}"),
}


@pytest.mark.parametrize("text", FORMS.values(), ids=FORMS)
def test_the_scores_of_errors_of_minus_2_4_0_and_6(stamped, tmp_path, text):
    found = scored(stamped, tmp_path, text)
    assert (found.mae, found.rmse, found.bias) == pytest.approx((3, 14**0.5, 2))
    assert found.correlation == pytest.approx(400 / (500 * 340) ** 0.5)


def test_periods_without_a_price_are_left_out_and_counted(stamped, tmp_path):
    found = scored(stamped, tmp_path, "time,price\n2030-02-01 01:00,25\n2030-02-01 02:00,N/A\n2030-02-01 03:00,41")
    assert (found.mae, list(found.table["period"])) == (pytest.approx(3), [2, 4])
    assert "2 of the 4 periods have no observed price" in found.notes[-1]


def test_an_hourly_price_holds_for_its_half_hours():
    result = priced(pd.date_range("2030-02-01", periods=4, freq="30min"), period_hours=0.5)
    real = pd.DataFrame({"price": [15, 33]}, pd.date_range("2030-02-01", periods=2, freq="h"))
    assert list(seqeq.backtest(result, real).table["observed"]) == [15, 15, 33, 33]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("price\n1\n2\n3", "has 3 prices, but four has 4 periods"),
        ("time,price\n2031-01-01 00:00,1", "has no price for any period of four. Give prices from 2030-02-01"),
        ("time,price\n2030-02-01 00:00,cheap", "real.csv, row 2, column price: 'cheap' is not a number"),
        ("time,price\n2030-02-01 00:00,1\n2030-02-31 00:00,1", "real.csv, row 3, column time"),
        ("time,north,south\n2030-02-01 00:00,1,2", "Give --column, one of: north, south"),
        ("time,price\n", "has no prices"),
    ],
)
def test_a_file_that_does_not_fit_says_why(stamped, tmp_path, text, message):
    with pytest.raises(seqeq.InputError, match=message):
        scored(stamped, tmp_path, text)


def test_the_command_prints_the_scores_and_draws_them(tmp_path):
    priced(range(1, 5)).save(tmp_path / "run")
    (tmp_path / "real.csv").write_text("time,a,b\n" + "".join(f"2030-02-01 0{h}:00,0,25\n" for h in range(4)))
    done = cli("backtest", tmp_path / "run", "--observed", tmp_path / "real.csv", "--column", "b", "--json")
    summary = json.loads(done.stdout)
    assert [summary[key] for key in ("mae", "bias", "correlation", "aligned_by")] == [10, 0, None, "order"]
    assert (tmp_path / "run" / "backtest.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_germany_in_2019():
    result = seqeq.run(shared("more-cases", "germany-2019"))
    found = seqeq.backtest(result, shared("formats", "observed", "germany-2019-prices.csv"))
    assert [found.mae, found.rmse, found.correlation] == pytest.approx([6.78, 9.75, 0.78], abs=0.01)
    assert found.summary["mean_simulated"] == pytest.approx(37.92, abs=0.01)
