"""Quasi-birth-death processes: chains whose transitions repeat from some level on, solved in matrix-geometric form."""
