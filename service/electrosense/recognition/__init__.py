"""From estimates to belief: the dictionary, descriptors, the fit and their fusion."""
