"""A sensor as it was built, found from recordings of a known object. Start at `procedure`."""
