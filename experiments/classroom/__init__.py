"""The market lab and the class game, apart from their pages."""
