"""A user's own design: an intraday market that opens once it is known whether the day will be windy."""

import seqeq


def windy_or_calm(case):
    farms = list(case.wind_farms["name"])
    energy = case.wind.groupby("scenario")[farms].sum().sum(axis=1)
    return {scenario: "windy" if made > energy.mean() else "calm" for scenario, made in energy.items()}


DESIGN = seqeq.Design(
    "forecast",
    [
        seqeq.Stage("day_ahead"),
        seqeq.Stage("intraday", groups=windy_or_calm, move_limit=0.15),
        seqeq.Stage("balancing"),
    ],
)
