"""From a drawing, a picture or a list of points to the outline that a person sees in it."""
