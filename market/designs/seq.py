"""Seq: the day-ahead optimum, then a balancing market for each scenario."""

from seqeq.market.design import Design


class Sequential(Design):
    title = "Seq"
    explanation = "the day-ahead market's own optimum. Reached by agents, it is the paper's Seq-Eq."


DESIGN = Sequential("seq")
