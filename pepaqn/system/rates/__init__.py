"""Functions of the state, and PEPA's rate rule."""
