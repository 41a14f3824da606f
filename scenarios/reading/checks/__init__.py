"""Checks across the tables of a case."""
