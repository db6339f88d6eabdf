"""Maximum-likelihood estimates of parameters."""
