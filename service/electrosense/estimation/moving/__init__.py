"""The estimator of a sensor that moves: a linear mixed model for each block of frames."""
