"""The participants: what all have in common, the messages that they send, and how they answer prices."""
