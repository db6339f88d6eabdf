"""The passage of a tagged job through a product-form network, with a proved bound on the error."""
