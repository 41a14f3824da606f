"""The equilibrium with virtual bidders, whichever engine clears the markets."""
