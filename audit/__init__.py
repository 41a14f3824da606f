"""Check a result against its case, from the public tables alone and in plain array arithmetic.

Nothing here comes from the agents, the solver or the engines, so a fault of theirs cannot vouch for itself.
Arrays run over markets (see `Tree`), periods, and then traders, places, lines or pipes.
"""
