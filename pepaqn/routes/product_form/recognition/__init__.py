"""Recognising a product-form network from compiled rates."""
