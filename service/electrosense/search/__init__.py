"""Finding objects along any path, and steering a robot to them."""
