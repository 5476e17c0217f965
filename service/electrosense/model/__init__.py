"""What the readings are made of: measurements, targets and nuisances."""
