"""Closed, open and mixed product-form queueing networks, and their solvers."""

from pepaqn.queueing.aggregation import FlowEquivalent, aggregate, flow_equivalent
from pepaqn.queueing.catalogue import SOLVERS
from pepaqn.queueing.covariance import queue_covariance
from pepaqn.queueing.distributions import joint_marginal
from pepaqn.queueing.network import ClosedNetwork, MixedNetwork
from pepaqn.queueing.result import JointMarginal, NetworkResult
from pepaqn.queueing.solving import choose_solver, estimate_seconds, log_constant, solve

__all__ = [
    "SOLVERS",
    "ClosedNetwork",
    "FlowEquivalent",
    "JointMarginal",
    "MixedNetwork",
    "NetworkResult",
    "aggregate",
    "choose_solver",
    "estimate_seconds",
    "flow_equivalent",
    "joint_marginal",
    "log_constant",
    "queue_covariance",
    "solve",
]
