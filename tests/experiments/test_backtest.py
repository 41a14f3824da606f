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
    return priced(pd.date_range("2030-02-01 00:00+01:00", periods=4, freq="h"), currency="EUR")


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
    "from and to": "Datum von;Datum bis;Deutschland [€/MWh]\n01.02.2030 03:00;01.02.2030 04:00;34\n"
    + "1.2.2030 02:00;1.2.2030 03:00;30\n1.2.2030 01:00;1.2.2030 02:00;16\n1.2.2030 00:00;1.2.2030 01:00;12",
    "utc+2": "time (UTC+2),p\n2030-02-01 01:00,12\n2030-02-01 02:00,16\n2030-02-01 03:00,30\n2030-02-01 04:00,34",
    "eastern": "MTU (EET/EEST),p\n1.2.2030 01:00,12\n1.2.2030 02:00,16\n1.2.2030 03:00,30\n1.2.2030 04:00,34",
    "hour ending": "Date,Hour Ending,LMP\n2/1/2030,01:00,12\n2/1/2030,02:00,16\n2/1/2030,03:00,30\n2/1/2030,04:00,34\n"
    + "1/31/2030,24:00,99",
    "hour number": "Date,HE,LMP\n2030-02-01,1,12\n2030-02-01,2,16\n2030-02-01,3,30\n2030-02-01,4,34",
    "hour from 0": rows("Date,Hour,Zone,Value", "2030-02-01,{h},north,{p}"),
    "two clocks": rows("Local,Start (UTC+1),Price", "2030-02-01 1{h}:00,2030-02-01 0{h}:00,{p}"),
    "cents": "time,ct/kWh\n2030-02-01 00:00,1.2\n2030-02-01 01:00,1.6\n2030-02-01 02:00,3\n2030-02-01 03:00,3.4",
    "twice": rows("time,price", "2030-02-01 0{h}:00,{p}\n2030-02-01 0{h}:00,{p}"),
    "spelt": 'a,b\n"Feb 1, 2030 12:00 AM",12\n"Feb 1, 2030 1:00 AM",16\n1 Feb 2030 2:00,30\n01-Feb-2030 03:00,34',
    "am apart": "d,t,p\n2030-02-01,12:00 AM,12\n2030-02-01,1:00 AM,16\n2030-02-01,2:00 AM,30\n2030-02-01,3:00 AM,34",
    "unix": "unix_seconds,p\n1896130800,12\n1896134400,16\n1896138000,30\n1896141600,34",
    "title": rows("Prices of 2030,,\nzone,when,value", "north,2030-02-01 0{h}:00,{p}"),
    "units row": rows('Date (UTC+1),Auction\n,"Price (EUR/MWh)"', "2030-02-01 0{h}:00,{p}"),
    "cut off": rows("time,price", "2030-02-01 0{h}:00,{p}") + "\n2030-02-01 04:00",
    "finer later": rows("time,price", "2030-02-01 0{h}:00,{p}").removesuffix("34")
    + "31\n2030-02-01 03:15,33\n2030-02-01 03:30,35\n2030-02-01 03:45,37",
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
    for given in (real, real["price"]):
        found = seqeq.backtest(result, given)
        assert list(found.table["observed"]) == [15, 15, 33, 33]
        assert "last up to 60 minutes" in found.notes[0]


AUTUMN = ["2030-10-27 01:00+02:00", "2030-10-27 02:00+02:00", "2030-10-27 02:00+01:00", "2030-10-27 03:00+01:00"]
SPRING = ["2030-03-31 00:00+01:00", "2030-03-31 01:00+01:00", "2030-03-31 03:00+02:00", "2030-03-31 04:00+02:00"]


@pytest.mark.extended
@pytest.mark.parametrize("times", [AUTUMN, SPRING], ids=["autumn", "spring"])
@pytest.mark.parametrize("case_has", ["offsets", "local", "numbers"])
@pytest.mark.parametrize("file_has", ["offsets", "local", "MTU (CET/CEST)", "time (Europe/Berlin)"])
@pytest.mark.parametrize("newest_first", [False, True])
def test_each_hour_keeps_its_price_when_the_clocks_change(tmp_path, times, case_has, file_has, newest_first):
    local = [time[:16] for time in times]
    result = priced({"offsets": times, "local": local, "numbers": range(1, 5)}[case_has])
    lines = [f"{t},{p}" for t, p in zip(times if file_has == "offsets" else local, [1, 2, 3, 4], strict=True)]
    if times is SPRING and "CET" in file_has:
        lines.insert(2, "2030-03-31 02:00,")
    text = "\n".join([f"{file_has},price", *lines[:: -1 if newest_first else 1]])
    if (case_has, file_has) == ("offsets", "local"):
        with pytest.raises(seqeq.InputError, match="Name it in the header"):
            scored(result, tmp_path, text)
    else:
        assert list(scored(result, tmp_path, text).table["observed"]) == [1, 2, 3, 4]


HUBS = "Time,Settlement Location,LMP,Congestion\n" + "\n".join(
    f"2030-02-01 0{h}:00,{hub},{price + extra},1" for h, price in enumerate([12, 16, 30, 34])
    for hub, extra in (("NORTH_HUB", 0), ("SOUTH_HUB", 9))
)  # fmt: skip


@pytest.mark.parametrize(
    ("text", "column"),
    [
        (HUBS, "NORTH_HUB"),
        (HUBS.replace("Congestion", "Congestion price"), "NORTH_HUB,LMP"),
        (rows("time,North [EUR/MWh],South [EUR/MWh]", "2030-02-01 0{h}:00,{p},7"), "North"),
    ],
)
def test_one_place_among_several(stamped, tmp_path, text, column):
    assert scored(stamped, tmp_path, text, column=column).mae == 3
    with pytest.raises(seqeq.InputError, match="--column"):
        scored(stamped, tmp_path, text)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("time,Price,Currency", "{p},PLN"),
        ("time,Price (PLN/MWh)", "{p}"),
        ("time,PricePLN", "{p}"),
        ("time,p", "£{p}"),
        ("time,Cena [zł/MWh]", "{p}"),
        ("time,PriceArea,SpotPriceDKK", "DK1,{p}"),
    ],
)
def test_another_currency_needs_its_rate(tmp_path, header, row):
    result = priced(pd.date_range("2030-02-01", periods=4, freq="h"), currency="EUR")
    text = rows(header, "2030-02-01 0{h}:00," + row)
    with pytest.raises(seqeq.InputError, match=r"worth in €\? Give that as --exchange-rate"):
        scored(result, tmp_path, text)
    assert list(scored(result, tmp_path, text, exchange_rate=0.5).table["observed"]) == [6, 8, 15, 17]


def test_a_case_that_names_no_currency_is_asked_about_too(tmp_path):
    stamped = priced(pd.date_range("2030-02-01", periods=4, freq="h"))
    text = rows("time,Spot (DKK/MWh)", "2030-02-01 0{h}:00,{p}")
    with pytest.raises(seqeq.InputError, match="If the case is in DKK too, give 1"):
        scored(stamped, tmp_path, text)
    assert scored(stamped, tmp_path, text, exchange_rate=1).mae == 3


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("price\n1\n2\n3", "has 3 prices, but four has 4 periods"),
        ("time,price\n2031-01-01 00:00,1", "has no price for any period of four. Give prices from 2030-02-01"),
        ("time,price\n2030-02-01 00:00,cheap", "real.csv, row 2, column price: 'cheap' is not a number"),
        ("time,price\n2030-02-01 00:00,1\n2030-02-31 00:00,1", "real.csv, row 3, column time"),
        ("time,north,south\n2030-02-01 00:00,1,2", "Give --column, one of: north, south"),
        ("time,price\n", "has no prices"),
        ("time,price\n2030-02-01 00:00,1\n2030-02-01 00:00,2", "row 3, column time: row 2 has this time too"),
        ("Europe/Oslo,price\n2030-03-31 02:00,1", "row 2, column Europe/Oslo: there was no such time in Europe/Oslo"),
    ],
)
def test_a_file_that_does_not_fit_says_why(stamped, tmp_path, text, message):
    with pytest.raises(seqeq.InputError, match=message):
        scored(stamped, tmp_path, text)


@pytest.mark.extended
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


def test_a_run_that_has_not_cleared_has_no_prices_to_compare():
    with pytest.raises(seqeq.NoAnswerError, match="had not cleared"):
        seqeq.backtest(seqeq.run("five-unit-344", max_rounds=1), pd.DataFrame({"period": [1], "price": [30]}))
