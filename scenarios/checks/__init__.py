"""Whether tables that have been read make a case together, be they from files or from memory."""
