"""One web page about a model and its results."""
