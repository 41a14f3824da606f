"""The central engine: a market as one LP, and whole Pyomo models for export."""
