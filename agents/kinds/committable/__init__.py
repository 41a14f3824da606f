"""The further variables and rows of a committable plant, which is either on or off in each period."""
