"""Checked frames in, reports out, with no I/O."""
