"""The charts, by subject. Each raises InputError, saying why, where there is nothing of its kind to draw."""
