"""An unbounded block as an open or mixed product-form network."""

from pepaqn.routes.product_form.open.description import LEAVES, Entry, OpenNetwork
from pepaqn.routes.product_form.open.recognition import recognise_network, recognise_open

__all__ = ["LEAVES", "Entry", "OpenNetwork", "recognise_network", "recognise_open"]
