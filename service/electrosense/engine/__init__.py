"""Scans in memory, their worker processes and the scheduler of verdicts. It knows no HTTP."""
