"""What a simulation finds out beside the means: the kernel logs it, recorders digest it, a monitor concludes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from pepaqn.arrays import Bools, Floats
from pepaqn.diagnostics import Diagnostic
from pepaqn.questions import Question
from pepaqn.routes.population.slots import Slots
from pepaqn.routes.simulation.watch import Watch, blank_watch

if TYPE_CHECKING:
    from pepaqn.routes.simulation.sample import Sample
    from pepaqn.routes.simulation.streams import Stream


@dataclass(frozen=True, eq=False)
class Conclusions:
    """`precision` is the widest interval as a share of its estimate. `too_short` says why longer runs are needed."""

    answers: Mapping[Question, Any] = field(default_factory=dict)
    half_widths: Mapping[Question, Any] = field(default_factory=dict)
    precision: float = 0.0
    warnings: tuple[Diagnostic, ...] = ()
    too_short: str | None = None


class Recorder:
    """What one stream keeps of its log. It travels with the stream to workers. This one keeps nothing."""

    def record(self, log: Floats, spans: Floats) -> None:
        pass

    def lengthen(self) -> None:
        """The replication goes on, and all of it so far is now its first half."""


class Monitor:
    """This one watches nothing."""

    subject = ""  # what messages call the quantity

    def watch(self, slots: Slots) -> Watch:
        """It is called first. The measures are the quantities after the slots and the channels."""
        return blank_watch(slots)

    def recorder(self, seeds: np.random.SeedSequence) -> Recorder:
        return Recorder()

    def dead_end(self, occupied: Bools) -> Bools | None:
        """Slots, with these among them, that the copies cannot leave and in which a replication never stops."""
        return None

    def conclusions(self, streams: Sequence["Stream"], sample: "Sample", horizon: float, warm_up: float) -> Conclusions:
        return Conclusions()
