"""The frame log and the documents beside it, on SQLite or JetStream."""
