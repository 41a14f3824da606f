"""One file per kind of participant. A class here that has its own `from_case` joins every market."""
