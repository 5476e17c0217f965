"""From tables, arrays, messages and bags to frames."""
