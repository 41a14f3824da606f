"""What a header says: which column it is, and in which unit."""
