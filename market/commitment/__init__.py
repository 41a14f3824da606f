"""Plants that are on or off: the schedule, which is a MILP, and the prices that leave the least uplift."""
