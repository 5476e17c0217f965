"""What crosses the wire and goes into files. Nothing here does I/O."""
