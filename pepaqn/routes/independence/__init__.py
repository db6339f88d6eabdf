"""Functions of independent parts, from the parts' own laws: no chain holds two of them."""
