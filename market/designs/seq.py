"""Seq: the day-ahead optimum, then a balancing market for each scenario."""

from seqeq.market.design import Design
from seqeq.market.options import Feature


class Sequential(Design):
    title = "Seq"
    explanation = "the day-ahead market's own optimum. Reached by agents, it is the paper's Seq-Eq."
    offers = frozenset(Feature) - {Feature.FREE_BUDGET, Feature.OWN_SIGNAL, Feature.ONE_MODEL}


DESIGN = Sequential()
