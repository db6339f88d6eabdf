"""Normal moment closure: differential equations for the means and covariances together."""
