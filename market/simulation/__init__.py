"""The one simulation, which every command goes through.

`loop.py` goes from day to day. `day.py` opens one day's markets on the owners' offers, and settles and certifies them.
`markets.py` holds them in either engine, with the searches that commitment, virtual bidders and physics add.
"""
