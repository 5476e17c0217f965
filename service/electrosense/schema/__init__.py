"""The typed vocabulary shared by the library, the wire and the stored data."""
