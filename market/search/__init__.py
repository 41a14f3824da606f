"""The searches for Stoch's schedule and for a signal: Benders decomposition, or one big model."""
