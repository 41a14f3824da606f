"""Read a PyPSA network."""
