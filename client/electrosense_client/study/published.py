"""The recognition rates in the paper's frequency tables, which are all at its strongest noise."""

NOISE = 0.05
FUSIONS = {"m1": (0,), "m2": (1,), "m3": (2,), "m12": (0, 1), "m123": (0, 1, 2)}  # their orbits
# By inverse and shape, in the order of `FUSIONS`.
RATES = {
    ("greville", "circle"): (0.0021, 0.2805, 0.0728, 0.8288, 0.3575),
    ("greville", "triangle"): (0.4229, 0.3371, 0.8038, 0.7519, 0.7702),
    ("greville", "curved-triangle"): (0.4650, 0.9936, 0.4605, 0.9967, 0.9983),
    ("least_squares", "circle"): (0.0106, 0.4889, 0.1784, 0.8729, 0.5914),
    ("least_squares", "triangle"): (0.9121, 0.5027, 0.7652, 0.9933, 0.9910),
    ("least_squares", "curved-triangle"): (0.8512, 0.9987, 0.5145, 0.9992, 0.9999),
}
