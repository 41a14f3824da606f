"""The physics of the grid and the pipelines, as Pyomo blocks."""
