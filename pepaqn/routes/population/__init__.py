"""What the routes that follow counts, and build no state space, have in common."""
