"""What each orbit keeps online: the paper's estimators, and a Gaussian over the CGPT for `fit`."""
