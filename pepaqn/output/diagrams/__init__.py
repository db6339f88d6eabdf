"""Pictures of a model, as SVG or DOT."""
