"""A system to a closed product-form network, and the network's results back to PEPA names."""

from pepaqn.routes.product_form.description import JobClass, Place, QueueingStation, RecognisedNetwork, Routing
from pepaqn.routes.product_form.means import StationResult
from pepaqn.routes.product_form.recognition.spellings import recognise
from pepaqn.routes.product_form.solution import NetworkSolution, solve_network, solver_for
from pepaqn.routes.refusal import Refusal

__all__ = [
    "JobClass",
    "NetworkSolution",
    "Place",
    "QueueingStation",
    "RecognisedNetwork",
    "Refusal",
    "Routing",
    "StationResult",
    "recognise",
    "solve_network",
    "solver_for",
]
