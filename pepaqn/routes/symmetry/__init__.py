"""Components that are identical up to the names of their states and actions, counted as copies of one."""
