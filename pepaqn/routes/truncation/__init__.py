"""The `truncation` route: chains on the states that matter."""
