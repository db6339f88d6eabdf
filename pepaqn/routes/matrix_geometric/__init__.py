"""The long run of submodels with one unbounded index, as quasi-birth-death processes."""
