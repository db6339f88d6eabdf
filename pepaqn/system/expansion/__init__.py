"""From a syntax tree and the values of its parameters to automata in a cooperation tree."""
