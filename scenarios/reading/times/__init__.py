"""Which period each row of a table is for."""
