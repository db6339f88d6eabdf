"""Local states that every copy leaves for good, and the closed classes in which the copies end up."""
