"""Maximum-likelihood lengths and parameters, with their curvature."""
