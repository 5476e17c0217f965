"""The estimator of a sensor that stands still: one keyframe, and its errors."""
