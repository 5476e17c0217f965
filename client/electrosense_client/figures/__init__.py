"""A scan's result as a picture, for a report or a paper. It needs the `plot` extra."""
