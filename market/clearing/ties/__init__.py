"""Equally good outcomes: what each trader claims, how the claims are met, and that names decide nothing."""
