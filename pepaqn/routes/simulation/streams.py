"""Streams of replications. Each has its own random numbers, so it does not matter who runs it, or when."""

import copy
import secrets
import time
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.errors import LimitError, ModelError
from pepaqn.routes.options import Options
from pepaqn.routes.population.flows import FlowMeter
from pepaqn.routes.population.slots import Slots
from pepaqn.routes.simulation import events
from pepaqn.routes.simulation.dependency_graph import CompiledSystem, compile_system, tabulate_by_action
from pepaqn.routes.simulation.monitor import Monitor, Recorder
from pepaqn.routes.simulation.path import (
    BURST,
    EFFORT,
    EVENTS,
    FINISHED,
    LOGGED,
    LONG_BURST,
    LONGEST_BURST,
    MEANS,
    MOVES,
    PATIENCE,
    Path,
    new_path,
)
from pepaqn.routes.simulation.traps import look_for_trap
from pepaqn.routes.simulation.watch import IMPATIENT, NO_VALUE, TARGET, Watch, blank_watch
from pepaqn.runtime import machine, progress
from pepaqn.runtime.jit import run, worth_compiling
from pepaqn.system.rates.formula import Value
from pepaqn.system.rates.kernel import Work, new_work
from pepaqn.system.system import System

STREAMS = 20
EFFORT_PER_SECOND = 2e7  # nominal: plans are made in effort, never by the clock, so that a seed fixes them

_SECONDS_PER_TASK = 0.5
_COMPILED_EFFORT, _INTERPRETED_EFFORT = 500_000, 1_000  # for one call of the kernel
_STEPS_PER_EFFORT = 60
_LOG_ROWS = 2**17
_MOST_COPIES = 2**53
_MOST_BRANCHING_TOGETHER = 10**8
_TALLY_COPIES = 6  # that are alive at once while a round is judged


@dataclass
class Stream:
    work: Work
    path: Path
    random: np.random.Generator
    tally: Floats  # by span and quantity: the sum over its replications
    snapshots: Floats
    watch: Watch
    recorder: Recorder
    fault: int = 0


def advance_stream(
    compiled: CompiledSystem, stream: Stream, spans: Floats, replications: int, seconds: float, expected_effort: float
) -> Stream:
    """Run until `replications` have finished, or for about `seconds`. This is the task that an executor is given."""
    deadline = time.monotonic() + seconds
    steps = expected_effort * _STEPS_PER_EFFORT
    while True:
        effort = _COMPILED_EFFORT if worth_compiling(events.advance, steps) else _INTERPRETED_EFFORT
        _call(compiled, stream, spans, replications, effort, steps)
        if stream.fault or stream.path.counters[FINISHED] >= replications or time.monotonic() >= deadline:
            return stream


def _call(
    compiled: CompiledSystem, stream: Stream, spans: Floats, replications: int, effort: int, steps: float
) -> None:
    counters, watch = stream.path.counters, stream.watch
    log = np.empty((watch.room and max(_LOG_ROWS, watch.room), TARGET + 1))
    state = (stream.work, stream.path, stream.random, spans, stream.tally, stream.snapshots, watch, log)
    until = int(counters[EFFORT]) + effort
    stream.fault = run(events.advance, compiled.tables, compiled.graph, *state, replications, until, steps=steps)
    if counters[LOGGED]:
        stream.recorder.record(log[: counters[LOGGED]], spans)
        counters[LOGGED] = 0


def _advance_copy(compiled: CompiledSystem, stream: Stream, *arguments: Any) -> Stream:
    """An executor may run a task twice, or hand it arrays that cannot be written to."""
    own: tuple[Any, ...] = copy.deepcopy((compiled, stream, *arguments))
    return advance_stream(*own)


class Ensemble:
    """The streams of one simulation, which all run the same number of replications."""

    def __init__(
        self, system: System, measures: Iterable[Value], options: Options, long_run: bool, monitor: Monitor
    ) -> None:
        _check_copies(system)
        self.meter = FlowMeter(tabulate_by_action(system))
        self.slots = Slots(self.meter.tabulation.system)
        self.compiled = compile_system(self.meter.tabulation, self.slots, measures)
        self.monitor, watch = monitor, monitor.watch(self.slots)
        self.watch = watch._replace(tally=MEANS) if long_run else watch
        self.executor, self.precision = options.executor, float(options.precision)
        self.expected_effort = (1e5 if long_run else 0) + 40 / max(self.precision, 1e-6) ** 2
        self.seed = secrets.randbits(32) if options.seed is None else int(options.seed)
        self._seeds = np.random.SeedSequence(self.seed)
        self.streams: list[Stream] = []
        self._spent = np.zeros(MOVES + 1, dtype=np.int64)
        self._longest_burst = 0
        self.pilot_time = self._pilot()
        # The clock starts once the pilot has had the kernel compiled.
        self.time_limit, self._started = options.time_limit, time.monotonic()

    def begin(self, spans: int, snapshots: int) -> None:
        """Put all replications so far aside."""
        quantities = len(new_path(self.compiled).value)
        if _TALLY_COPIES * 8 * STREAMS * spans * quantities > machine.memory_bytes():
            raise LimitError(f"following {quantities:,} quantities at {spans:,} times would take too much memory")
        self._spent += sum(stream.path.counters for stream in self.streams)
        self.streams = [self._new_stream(spans, snapshots, self.watch) for _ in range(STREAMS)]

    def count(self, counter: int) -> int:
        """The total of one of the paths' counters since `begin`."""
        return sum(int(stream.path.counters[counter]) for stream in self.streams)

    def spent(self, counter: int) -> int:
        """The same total, with the replications that were put aside."""
        return int(self._spent[counter]) + self.count(counter)

    def run(self, spans: Floats, replications: int) -> bool:
        """Bring every stream to `replications`. False if the time limit came first."""
        while waiting := [n for n, stream in enumerate(self.streams) if stream.path.counters[FINISHED] < replications]:
            left = self.time_limit - (time.monotonic() - self._started)
            if left <= 0:
                self._require_progress()
                return False
            arguments = (spans, replications, min(_SECONDS_PER_TASK, left / len(waiting)), self.expected_effort)
            if self.executor is None:
                for number in waiting:
                    self._accept(advance_stream(self.compiled, self.streams[number], *arguments))
                continue
            futures = [self.executor.submit(_advance_copy, self.compiled, self.streams[n], *arguments) for n in waiting]
            try:
                for number, future in zip(waiting, futures, strict=True):
                    self.streams[number] = self._accept(future.result())
            except BaseException:
                for future in futures:
                    future.cancel()
                raise
        return True

    def _accept(self, stream: Stream) -> Stream:
        counts, counters = stream.path.value[: len(self.compiled.graph.initial)], stream.path.counters
        if stream.fault == events.NO_TIME_PASSES:
            if counters[BURST] > self._longest_burst:
                look_for_trap(self.meter.tabulation, counts, int(counters[BURST]))
            self._longest_burst = max(self._longest_burst, int(counters[BURST]))
            stream.fault, counters[LONGEST_BURST] = 0, 8 * counters[LONGEST_BURST]
        if stream.fault == IMPATIENT:
            stream.fault, dead_end = 0, self.monitor.dead_end(counts > 0)
            if dead_end is None:
                counters[PATIENCE] *= 2
            else:
                stream.path.dead_end[:] = dead_end
        if stream.fault == NO_VALUE:
            raise ModelError(f"a condition of {self.monitor.subject} has no value in some reachable state")
        if stream.fault:
            self.meter.checked(counts)
            raise LimitError("the rates in a reachable state add up to more than a floating-point number can hold")
        progress.report("simulating events", self.spent(EVENTS))
        return stream

    def _require_progress(self) -> None:
        """Without one finished replication, a burst that is still going on is the likely reason."""
        burst = max(int(stream.path.counters[BURST]) for stream in self.streams)
        if burst > LONG_BURST and not self.spent(FINISHED):
            raise LimitError(
                f"the time limit passed during a run of {burst:,} immediate actions in which no time passed. "
                "This may be a timeless trap: look for a cycle of them with no way out"
            )

    def _new_stream(self, spans: int, snapshots: int, watch: Watch) -> Stream:
        path, (seeds,) = new_path(self.compiled), self._seeds.spawn(1)
        return Stream(
            new_work(self.meter.tabulation)._replace(registers=self.compiled.registers.copy()),
            path,
            np.random.default_rng(seeds),
            np.zeros((spans, len(path.value))),
            np.zeros((snapshots, len(self.compiled.graph.initial))),
            watch,
            self.monitor.recorder(seeds),
        )

    def _pilot(self) -> float:
        """The time that the first hundred or so events take, or all of them if there are fewer."""
        stream, latest = self._new_stream(1, 0, blank_watch(self.slots)), 0.0
        for _ in range(128):
            _call(self.compiled, stream, np.array([np.inf]), 1, 1, self.expected_effort * _STEPS_PER_EFFORT)
            if self._accept(stream).path.counters[FINISHED]:
                break
            latest = float(stream.path.now.sum())
        return latest or 1.0


def _check_copies(system: System) -> None:
    for component in system.components:
        offers = component.automaton.offers
        branches = any(len(row) > 1 for action in component.shared for row in offers.get(action, {}).values())
        most = _MOST_BRANCHING_TOGETHER if branches else _MOST_COPIES
        if component.copies > most:
            raise LimitError(f"`{component.name}` has too many copies to simulate: the most is {most:,}")
