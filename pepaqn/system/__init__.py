"""A syntax tree to automata in a cooperation tree."""
