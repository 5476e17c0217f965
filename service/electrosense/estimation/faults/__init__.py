"""Faults that no prior describes: a hung driver, clipping, and a wrong description of the dive."""
