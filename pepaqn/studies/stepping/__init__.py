"""Walking through a model, one action at a time."""
