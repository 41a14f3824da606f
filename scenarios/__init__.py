"""The case: its schema, readers, importers, built-in cases and wind scenarios."""
