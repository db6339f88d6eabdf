"""Open and mixed networks, solved by reduction to closed ones."""
