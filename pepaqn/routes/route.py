"""What a route is: given a block and questions, it makes a plan, or refuses with its reason."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

from pepaqn.diagnostics import Diagnostic, listing
from pepaqn.errors import LimitError
from pepaqn.questions import Question, Times
from pepaqn.questions.subjects import times_of
from pepaqn.questions.windows import lifted
from pepaqn.routes.decomposition import Dependencies, Submodel, independent_blocks
from pepaqn.routes.law import Law
from pepaqn.routes.options import Options
from pepaqn.routes.parts import Part
from pepaqn.routes.refusal import Refusal
from pepaqn.system.instance import Instance
from pepaqn.system.system import System, no_immediates, no_windows
from pepaqn.tabular import Table

if TYPE_CHECKING:
    from pepaqn.routes.product_form import RecognisedNetwork, StationResult
    from pepaqn.routes.product_form.classes import ClassResult
    from pepaqn.routes.workspace import Workspace


@dataclass(frozen=True, eq=False)
class Block:
    """Components of a model that meet no others. It may be the whole system.

    `delegate` plans for a system that a route has made of this one: it gives a plan for each of its blocks.
    """

    instance: Instance
    system: System
    delegate: "Callable[[System, Sequence[Question], Options], tuple[RoutePlan, ...]] | None" = None

    @cached_property
    def dependencies(self) -> Dependencies:
        return Dependencies(self.system)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(component.name for component in self.system.components)

    @property
    def name(self) -> str:
        return listing(self.names, 5) or "the empty system"

    def widened(self, levels: Mapping[str, int]) -> "Block":
        """The same block in a window whose cuts are at least at these levels. Raises `LimitError`."""
        wider = self.instance.widened(levels)
        if wider is self.instance:
            return self
        if self.system is self.instance.system:
            return Block(wider, wider.system)
        for system in independent_blocks(wider.system):
            if (block := Block(wider, system)).names == self.names:
                return block
        raise LimitError(f"{self.name} meets other components at the level {max(levels.values()):,}")

    def lifted(self, question: Question, narrower: "Block") -> Question:
        """A question about the same block in a narrower window, as one about this."""
        return lifted(question, self.instance, narrower.instance)


@dataclass(frozen=True, eq=False)
class RouteResult:
    """What a plan found: `answers` to its questions, or the block's `law`, from which the planner derives them.

    A law serves questions about the state, which may span several blocks. `half_widths` are those of 95% confidence
    intervals. `parts` leaves out the chains of the workspace, which lists those itself. If the plan widened the window,
    the law is that of `block`. If the law has been refined, the `rough_law` is from the step before.
    """

    exact: bool = True
    law: Law | None = None
    answers: Mapping[Question, Any] = field(default_factory=dict)
    half_widths: Mapping[Question, Any] = field(default_factory=dict)
    parts: tuple[Part, ...] = ()
    stations: tuple["StationResult", ...] = ()
    bottleneck: str | None = None
    classes: tuple["ClassResult", ...] = ()
    warnings: tuple[Diagnostic, ...] = ()
    details: Mapping[str, Any] = field(default_factory=dict)
    error_bound: float = 0.0
    block: Block | None = None
    rough_law: Law | None = None


@dataclass(frozen=True, eq=False)
class RoutePlan(ABC):
    """How one route would answer some questions on one block. Making it builds no state space.

    The questions are all about the state in the long run, all about the state at the same times, or all about one
    quantity of the path.
    """

    block: Block
    questions: tuple[Question, ...]
    options: Options

    @property
    def times(self) -> Times:
        return times_of(self.questions[0])

    @property
    def exact(self) -> bool:
        return True

    @property
    @abstractmethod
    def seconds(self) -> float:
        """A rough estimate of the time to solve, for choosing between plans. It is infinite if hopeless."""

    @abstractmethod
    def solve(self, workspace: "Workspace") -> RouteResult:
        """Raises `LimitError` or `ConvergenceError` if another route may yet succeed."""

    @property
    def submodels(self) -> tuple[Submodel, ...]:
        """The chains that it builds in the workspace."""
        return ()

    @property
    def networks(self) -> tuple["RecognisedNetwork", ...]:
        """The product-form networks that it solves."""
        return ()

    def parts(self) -> tuple[Part, ...]:
        """What it solves, besides `submodels`."""
        return ()

    def sections(self) -> list[Table | str]:
        """What `explain` says of it, besides its parts."""
        return []


class Route(ABC):
    """A way to answer questions. `routes.catalogue` lists them."""

    name: ClassVar[str]  # its `method`
    automatic: ClassVar[bool] = True  # False if `auto` takes it only as an approximation, when all else has failed
    converges: ClassVar[bool] = False  # whether it refines an approximation until its error is known to be small
    specialised: ClassVar[bool] = False  # whether `explain` leaves out its refusals, but for a `NearMiss`
    whole: ClassVar[bool] = False  # whether, unless `auto` chose it as exact, it takes the system as one block
    uses_network_solver: ClassVar[bool] = False
    takes_immediates: ClassVar[bool] = False
    takes_windows: ClassVar[bool] = False  # whether `plan` knows that a system with `cuts` is not the whole model

    def offer(self, block: Block, questions: Sequence[Question], options: Options) -> RoutePlan | Refusal:
        """The `plan`, unless the block has a feature that the route does not take."""
        if not self.takes_immediates and (reason := no_immediates(block.system)):
            return Refusal(reason)
        if not self.takes_windows and (reason := no_windows(block.system)):
            return Refusal(reason)
        return self.plan(block, questions, options)

    @abstractmethod
    def plan(self, block: Block, questions: Sequence[Question], options: Options) -> RoutePlan | Refusal:
        """The questions are as `RoutePlan` describes them."""

    def is_met_by(self, blocks: int) -> bool:
        """Whether a split into this many independent blocks already does what asking for the route means."""
        return False
