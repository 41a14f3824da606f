"""What owners ask for their plants, gas fields and stores, apart from what those can do.

An `Owner` follows a `Strategy`, which names a `Bid` or an `Offer` for each unit. `Sellers` holds those to the market's
rules, and turns them into `Offers`: the prices and limits that go into the units' compiled LPs.
"""
