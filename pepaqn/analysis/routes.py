"""Choose the route for each independent block of a system."""

from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice

from pepaqn.analysis.chains import Kinds
from pepaqn.diagnostics import listing
from pepaqn.errors import NotApplicableError, UsageError
from pepaqn.queueing import SOLVERS
from pepaqn.routes.decomposition import Dependencies, Submodel, independent_blocks, influences, split
from pepaqn.routes.flow_equivalent.reduction import Reduction, find_subnetworks
from pepaqn.routes.product_form import RecognisedNetwork, Refusal, recognise
from pepaqn.system.system import System
from pepaqn.tabular import format_count

METHODS = ("auto", "ctmc", "decomposition", "product-form", "flow-equivalent", "fluid", "simulate")
POPULATION_METHODS = ("fluid", "simulate")

_MOST_INFLUENCES = 400
_TINY = 200  # states, below which any structure is used for what it shows, whether or not it saves work


@dataclass(eq=False)
class Block:
    """Components that meet no others, and how they are solved. `refusals` says why each cheaper route is not."""

    system: System
    route: str = "ctmc"
    submodels: list[Submodel] = field(default_factory=list)
    network: RecognisedNetwork | None = None
    reduction: Reduction | None = None
    refusals: dict[str, str] = field(default_factory=dict)

    @cached_property
    def dependencies(self) -> Dependencies:
        return Dependencies(self.system)

    @property
    def name(self) -> str:
        return listing((component.name for component in self.system.components), 5) or "the empty system"

    def why_not(self, route: str) -> str:
        """The reason for a refusal. That of a decomposition takes some work, so it is put together only here."""
        return self.refusals[route] or self._coupling()

    def _coupling(self) -> str:
        sizes = {part.name: len(part.automaton.states) for part in self.system.components}
        found = list(islice(influences(self.dependencies), _MOST_INFLUENCES))
        if not found:
            return "a throughput depends on all of its components at once" if len(sizes) > 1 else "it is one component"
        # An environment is small, so it is the influence of the large components that spoils a split.
        found.sort(key=lambda link: -sizes[link.source])
        lines = [str(link) for link in found[:6]] + ["and so on"] * (len(found) > 6)
        return "\n  ".join(["the whole is needed for one of the results, because", *lines])


def choose_routes(system: System, method: str, solver: str = "auto") -> list[Block]:
    check_method(method, solver)
    if method == "ctmc":
        return [Block(system, "ctmc", [Submodel.whole(system)])]
    blocks = [Block(part) for part in independent_blocks(system)]
    for block in blocks:
        if not (
            (method == "flow-equivalent" and try_flow_equivalent(block))
            or (method != "decomposition" and _try_product_form(block))
        ):
            use_chains(block)
    needed = "product-form" if method == "auto" and solver != "auto" else method
    splits = needed == "decomposition" and len(blocks) > 1
    if needed != "auto" and not splits and not any(block.route == needed for block in blocks):
        reasons = "\n".join(f"{block.name}: {block.why_not(needed)}" for block in blocks[:5])
        asked = f"--method {method}" if needed == method else f"--solver {solver} needs a product-form network, which"
        raise NotApplicableError(f"{asked} does not apply to this model.\n{reasons}")
    return blocks


def chain_routes(system: System, method: str) -> list[Block]:
    """Routes for questions that only chains can answer."""
    if method in ("product-form", "flow-equivalent"):
        raise NotApplicableError(f"--method {method} gives only the long run: use auto, ctmc or decomposition")
    if method != "auto":
        return choose_routes(system, method)
    return [use_chains(Block(part)) for part in independent_blocks(system)]


def check_method(method: str, solver: str = "auto") -> None:
    if method not in METHODS:
        raise UsageError(f"unknown method {method!r}; the methods are {', '.join(METHODS)}")
    if solver == "auto":
        return
    if solver not in SOLVERS:
        raise UsageError(f"unknown solver {solver!r}; the solvers are {', '.join(SOLVERS)}")
    if method not in ("auto", "product-form", "flow-equivalent"):
        raise UsageError(f"--solver picks a network solver, which --method {method} does not use")


def _try_product_form(block: Block) -> bool:
    found = recognise(block.system)
    if isinstance(found, Refusal):
        block.refusals["product-form"] = found.reason
        return False
    block.route, block.network = "product-form", found
    return True


def try_flow_equivalent(block: Block) -> bool:
    found = find_subnetworks(block.system)
    if isinstance(found, Refusal):
        block.refusals["flow-equivalent"] = found.reason
        return False
    block.route, block.reduction = "flow-equivalent", found
    return True


def use_chains(block: Block) -> Block:
    """Decompose the block if that is cheaper than its whole chain."""
    components = block.system.components
    submodels = split(block.dependencies) if sum(component.copies for component in components) > 1 else None
    whole = block.system.state_bound()
    if submodels is not None and (whole <= _TINY or _saves_states(submodels, whole)):
        block.route, block.submodels = "decomposition", submodels
    else:
        block.route, block.submodels = "ctmc", [Submodel.whole(block.system)]
        no_saving = f"its submodels together are no smaller than the whole, of at most {format_count(whole)} states"
        block.refusals["decomposition"] = no_saving if submodels else ""
    return block


def _saves_states(submodels: list[Submodel], whole: int) -> bool:
    if sum(submodel.system.state_bound() for submodel in submodels) < whole:
        return True
    kinds = Kinds()
    for submodel in submodels:
        kinds.add(submodel)
    return sum(kind.members[0].system.state_bound() for kind in kinds.all) < whole
