"""From users' files, however they were saved, to validated tables."""
