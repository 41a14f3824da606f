"""What a producer declares in addition if it is on or off."""
