"""Gaussian inference that knows nothing of water: marginals, a solver, variances and outliers."""
