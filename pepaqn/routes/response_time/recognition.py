"""A block as a network whose jobs can be followed."""

from pepaqn.routes.product_form import recognise
from pepaqn.routes.refusal import Refusal
from pepaqn.routes.response_time.itinerary import RoutedNetwork
from pepaqn.routes.route import Block


def routed_network(block: Block) -> RoutedNetwork | Refusal:
    if block.system.cuts:
        return Refusal("it follows a job only in a closed network")
    found = recognise(block.system)
    if isinstance(found, Refusal):
        return found
    return RoutedNetwork(found.network, found.places, unrouted=frozenset(label for label, _ in found.rewards))
