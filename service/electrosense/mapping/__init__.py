"""The slow fit: free outlines, several objects, and one that moves."""
