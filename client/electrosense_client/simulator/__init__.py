"""Synthetic dives, solved by the full forward problem."""
