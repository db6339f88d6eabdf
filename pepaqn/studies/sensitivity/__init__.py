"""How much each parameter matters to each answer."""
