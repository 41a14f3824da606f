"""What one cell says: a value, a unit, a header's name or a time."""
