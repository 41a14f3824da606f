"""The pages of the market lab and the class game."""
