"""Three dimensions: solid harmonics, meshes, and the surface solver for hulls and targets."""
