"""The market as an environment for learning libraries. `episodes.py` plays it, and the others give it their faces."""
