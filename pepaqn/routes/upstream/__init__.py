"""Results that depend only on a part of the model, from that part's own route."""
