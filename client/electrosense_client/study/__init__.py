"""Experiments on simulated dives: planning one, and the paper's study."""
