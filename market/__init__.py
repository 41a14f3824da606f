"""The markets. `run.py` is the way in, and docs/architecture.md has the map."""
