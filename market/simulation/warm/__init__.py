"""A day that is cleared again and again on other bids, with its LPs kept in their solvers and its figures in arrays.

It has no model of its own. `day.py` takes the participants' compiled problems from a `Setup`, and changes the costs
and bounds that plain bids change. `market.py` solves them, under the rules for prices and ties that every engine
follows. `ledger.py` pays. Whatever they cannot answer for, they leave to the full simulation.
"""
