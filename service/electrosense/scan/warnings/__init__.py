"""What to look into, in words and in the user's units. Each function gives messages by code."""
