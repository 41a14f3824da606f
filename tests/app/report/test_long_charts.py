import numpy as np
import pandas as pd
import pytest

import seqeq


@pytest.fixture(scope="module")
def result():
    """Ten days. By day the sun offers 80 MW for a demand of 50, and by night coal serves it."""
    times = pd.date_range("2030-06-01", periods=240, freq="h")
    plants = [{"name": "sun", "capacity": 80, "cost": 0, "technology": "solar"}]
    plants.append({"name": "old", "capacity": 99, "cost": 30, "emission_rate": 0.9, "technology": "<b>coal</b>"})
    series = {"availability": {"period": times, "sun": 80 * (times.hour >= 12)}, "horizon": 120}
    demand = {"period": times, "town": 50}
    case = seqeq.make_case(name="sunny", power_shedding_cost=500, generators=plants, power_demand=demand, **series)
    return seqeq.run(case, engine="central")


def data(chart):
    spec = chart.to_dict()
    return pd.DataFrame(spec["data"].get("values") or spec["datasets"][spec["data"]["name"]])


def test_the_bars_are_daily_means(result):
    means = {
        name: data(result.plot(name)).groupby("technology")["mean"].agg(list)
        for name in ("generation", "emissions", "curtailment")
    }
    assert means["generation"].to_dict() == {"<b>coal</b>": [25] * 10, "solar": [25] * 10}
    assert means["emissions"].to_dict() == {"<b>coal</b>": [22.5] * 10}
    assert means["curtailment"].to_dict() == {"solar": [15] * 10}


def test_the_price_is_30_for_half_of_the_time(result):
    curve = data(result.plot()).query("series == 'Day-ahead'")
    assert np.array_equal(curve["price"], np.where(curve["share"] < 0.5, 30, 0))


@pytest.mark.extended
def test_the_week_zooms_in_a_browser(result, browser, tmp_path):
    seqeq.write_report(result, tmp_path / "page.html")
    page, errors = browser.new_page(), []
    page.on("pageerror", lambda error: errors.append(error))
    page.goto((tmp_path / "page.html").as_uri())
    page.wait_for_function("() => !document.querySelector('figure.chart:not([data-drawn])')")
    week = page.locator("figure.chart", has_text="The week of peak demand")
    assert "Sat 01 Jun" in week.text_content()
    assert "06:00" not in week.text_content()
    week.scroll_into_view_if_needed()
    box = week.locator("svg").bounding_box()
    page.mouse.move(box["x"] + 300, box["y"] + 150)
    for _ in range(6):
        page.mouse.wheel(0, -400)
    week.get_by_text("06:00").or_(week.get_by_text("18:00")).first.wait_for(state="attached")
    assert not errors


def test_the_hour_that_the_clocks_repeat_is_not_piled_on_itself():
    times = [f"2030-10-27 {hour}:00" for hour in (1, 2, 2, 3)]
    plants, demand = [{"name": "coal", "capacity": 99, "cost": 30}], {"period": times, "town": 50}
    case = seqeq.make_case(name="autumn", power_shedding_cost=500, generators=plants, power_demand=demand)
    spec = seqeq.run(case).plot("week").to_dict()
    piled = next(pd.DataFrame(rows) for rows in spec["datasets"].values() if "top" in rows[0])
    assert (set(piled["top"]), list(np.diff(piled["at"]) / 60_000)) == ({50}, [60, 30, 30, 60])
