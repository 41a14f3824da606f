"""Charts and offline HTML pages of results, comparisons and sweeps."""
