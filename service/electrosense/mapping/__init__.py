"""The scene fit: free outlines, how many objects there are, and the track of one that moves."""
