"""Offers by spreadsheet."""
