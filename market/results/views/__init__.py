"""Other ways to look at a result's tables."""
