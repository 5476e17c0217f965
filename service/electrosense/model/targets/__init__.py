"""What can predict readings: a dictionary's shape, or a free contour."""
