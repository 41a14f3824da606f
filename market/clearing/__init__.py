"""One market and what it means to clear it, whichever engine does."""
