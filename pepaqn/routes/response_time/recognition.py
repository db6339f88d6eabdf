"""A block as a network whose jobs can be followed."""

from pepaqn.routes.product_form.open import OpenNetwork, recognise_network
from pepaqn.routes.refusal import Refusal
from pepaqn.routes.response_time.itinerary import RoutedNetwork
from pepaqn.routes.route import Block


def routed_network(block: Block) -> RoutedNetwork | Refusal:
    """Raises `UnstableError` if it is a network with no long run."""
    found = recognise_network(block)
    if isinstance(found, Refusal):
        return found
    unrouted = frozenset(label for label, _ in found.rewards)
    if not isinstance(found, OpenNetwork):
        return RoutedNetwork(found.network, found.places, (), unrouted)
    found.require_stable()
    return RoutedNetwork(found.network, found.places, found.entries, unrouted)
