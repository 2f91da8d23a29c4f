"""Sources of photon pairs with lossy detectors, and the search for their settings."""
