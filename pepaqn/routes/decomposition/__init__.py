"""Influence, lumping and submodels: the parts of a system that are Markov chains of their own."""

from pepaqn.routes.decomposition.blocks import independent_blocks
from pepaqn.routes.decomposition.closure import Closure, Dependencies
from pepaqn.routes.decomposition.influence import Influence, influences
from pepaqn.routes.decomposition.isomorphism import CanonicalForm, describe
from pepaqn.routes.decomposition.split import split
from pepaqn.routes.decomposition.submodel import Role, Submodel, extract

__all__ = [
    "CanonicalForm",
    "Closure",
    "Dependencies",
    "Influence",
    "Role",
    "Submodel",
    "describe",
    "extract",
    "independent_blocks",
    "influences",
    "split",
]
