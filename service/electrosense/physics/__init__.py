"""Curves, layer potentials, CGPTs, the sensor model and the forward solver."""
