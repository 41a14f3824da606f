"""Long runs: a case cleared window by window, here or on other processes, and joined into one result."""
