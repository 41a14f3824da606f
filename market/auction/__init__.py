"""The agent engine: a Mesa model, in which an auctioneer hears offers or step bids."""
