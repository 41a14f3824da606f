import pytest

import seqeq


@pytest.fixture(scope="module")
def result():
    return seqeq.run("five-unit-344")


def test_a_table_is_spread_day_ahead_in_one_scenario_or_in_expectation(result):
    plants = ["I1", "I3", "I4", "I5", "WP"]
    assert result.wide().loc[1, plants].tolist() == pytest.approx([58, 50, 0, 0, 126])
    assert result.wide(scenario="w2").loc[1, plants].tolist() == pytest.approx([68, 50, 25, 5, 86])
    assert result.wide(scenario="expected").loc[1, plants].tolist() == pytest.approx([58, 35, 12.5, 2.5, 126])
    assert list(result.wide(carrier="gas")) == ["K1", "K2", "gas demand at hub"]
    assert [result.wide("prices", carrier=c).to_numpy().tolist() for c in (None, "gas")] == [[[30]], [[2]]]
    assert result.wide("prices", "high", scenario="w1").iat[0, 0] == pytest.approx(21.6)
    assert result.wide("stores").shape == (1, 0)


def test_rows_are_periods_or_their_times():
    case = seqeq.load_case("commit-3h")
    assert seqeq.run(case).wide("commitment").to_dict("list") == {"U1": [1, 1, 1], "U2": [0, 1, 1]}
    stamped = case.power_demand.assign(period=[f"2030-01-01 0{hour}:00" for hour in range(3)])
    assert seqeq.run(case.replace(format=2, power_demand=stamped)).wide("prices").index.hour.tolist() == [0, 1, 2]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"table": "profits"}, "use schedule, prices"),
        ({"value": "price"}, "no figure 'price'; use quantity"),
        ({"scenario": "w3"}, "no scenario 'w3'"),
        ({"carrier": "heat"}, "as power or gas"),
        ({"table": "signals", "scenario": "w1"}, "settled day-ahead"),
    ],
)
def test_what_cannot_be_spread_says_why(result, given, message):
    with pytest.raises(seqeq.InputError, match=message):
        result.wide(**given)
