"""The simulator's kernel: Gillespie's direct method over channels, whose rates are kept in a tree of sums.

See Gillespie, "Exact stochastic simulation of coupled chemical reactions", and for the tree and the dependency graph
Gibson and Bruck, "Efficient exact stochastic simulation of chemical systems with many species and many channels".

A replication starts in the initial state and passes through a list of spans of time. At the end of each span the
quantities are added to that span's row of the tally: their values then, or their means or integrals over it.
Immediate channels have a tree of their own, and go first.
"""

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.routes.simulation.dependency_graph import DependencyGraph
from pepaqn.routes.simulation.moves import make_moves, plan_event, plan_move, plan_restart
from pepaqn.routes.simulation.path import (
    BURST,
    CREDITED,
    EFFORT,
    EVENTS,
    FINISHED,
    IN_WORK,
    LOGGED,
    LONGEST_BURST,
    MEANS,
    OWING,
    RESTART,
    SPAN,
    STALE,
    STALE_FORMS,
    VALUES,
    Path,
    close_span,
    finish,
    mark_stale,
    reset_clock,
    set_quantity,
)
from pepaqn.routes.simulation.watch import NEVER, RESTARTED, Watch, note, note_firing, note_values, stop, verdict
from pepaqn.runtime.jit import inner_kernel, kernel_with
from pepaqn.system.rates.kernel import Work, find_enabled, rate_channel
from pepaqn.system.rates.program import execute
from pepaqn.system.rates.tables import IMMEDIATE, Tables

RATE_OVERFLOW, NO_TIME_PASSES = -100, -101
_CLOCK_RESOLUTION = 1e10  # the clock is reset once it shows this many mean waits, which it would start to round away


@kernel_with(seconds_to_compile=4.0, _nrt=False)
def advance(
    tables: Tables,
    graph: DependencyGraph,
    work: Work,
    path: Path,
    random: np.random.Generator,
    spans: Floats,
    tally: Floats,
    snapshots: Floats,
    watch: Watch,
    log: Floats,
    replications: int,
    effort: int,
) -> int:
    """Simulate until `replications` have finished, EFFORT reaches `effort` or the log is full. Returns a fault or 0.

    The rows of `snapshots` take the counts at the ends of the last spans.
    """
    counters, slots, channels = path.counters, len(graph.initial), len(path.seats_taken)
    while counters[FINISHED] < replications and counters[EFFORT] < effort and counters[LOGGED] + watch.room <= len(log):
        if counters[RESTART]:
            plan_restart(graph, path)
            if watch.room:
                note(path, log, 0.0, RESTARTED, 0.0, 0.0)
        make_moves(graph, path)
        _refresh_formulas(graph, work, path)
        fired = -1
        # The rule is applied to each stale channel, and then to the one that fires unless `work` still holds it.
        while True:
            firing = counters[STALE] == 0
            if firing:
                if not path.tree[1] + path.weights[1] < np.inf:
                    return RATE_OVERFLOW
                ending = verdict(path, watch, len(spans)) if watch.stops and path.weights[1] == 0 else 0
                if path.weights[1] > 0:
                    counters[BURST] += 1
                    if counters[BURST] > counters[LONGEST_BURST]:
                        return NO_TIME_PASSES
                    channel = _choose_channel(path.weights, random.random())
                    _count_immediate(path, slots + channel, tally, watch.tally)
                elif ending < NEVER:
                    return ending
                elif ending:
                    note(path, log, path.now[0] + path.now[1], ending, 0.0, 0.0)
                    stop(path, tally)
                    break
                elif _wait(path, random, spans, tally, snapshots, watch, log, tables.has_immediates):
                    channel = _choose_channel(path.tree, random.random())
                else:
                    break
                counters[EVENTS] += 1
                fired = channel
            else:
                counters[STALE] -= 1
                path.is_stale[path.stale[counters[STALE]]] = False
                channel = int(path.stale[counters[STALE]]) - slots
                if channel >= channels:
                    _refresh_measure(graph, work, path, channel - channels)
                    continue
            seat = path.seats[graph.channel_start[channel]]
            if path.seats_taken[channel] == 1 and graph.seat_target[seat] >= 0:
                counters[EFFORT] += 1
                if firing:
                    plan_move(path, graph.seat_slot[seat], graph.seat_target[seat], 1.0)
                    break
                _set_rate(path, slots, channel, graph.seat_rate[seat] * path.value[graph.seat_slot[seat]], 0.0)
                continue
            outcome = 1 if firing and channel == counters[IN_WORK] else _apply_rule(tables, graph, work, path, channel)
            if outcome < 0:
                return outcome
            if firing:
                counters[EFFORT] += 1  # or a self-loop that `work` still holds would never end the call
                plan_event(tables, graph, work, path, random)
                break
            rate = work.rate[work.roots[0]] if outcome else 0.0
            immediate = outcome > 0 and work.mode[work.roots[0]] == IMMEDIATE
            _set_rate(path, slots, channel, 0.0 if immediate else rate, rate if immediate else 0.0)
        if fired >= 0 and watch.logged[fired] and note_firing(path, watch, log, fired) and watch.stops:
            stop(path, tally)
    return 0


@inner_kernel
def _wait(
    path: Path,
    random: np.random.Generator,
    spans: Floats,
    tally: Floats,
    snapshots: Floats,
    watch: Watch,
    log: Floats,
    has_immediates: bool,
) -> bool:
    """Move the clock to the next timed event, which gives True, or else end the span or the replication."""
    counters = path.counters
    if counters[SPAN] == len(spans):
        # The last values wait for the burst after one more event.
        if counters[OWING] == len(spans) or path.tree[1] == 0:
            finish(path)
            return False
    else:
        if path.now[0] * path.tree[1] > _CLOCK_RESOLUTION:
            reset_clock(path)
        wait = random.standard_exponential() / path.tree[1] if path.tree[1] > 0 else np.inf
        end = spans[counters[SPAN]] - path.now[1]
        closes = path.now[0] + wait >= end
        if len(watch.sampled):
            note_values(path, watch, log, min(wait, end - path.now[0]) if watch.tally == MEANS else 1.0 * closes)
        if closes:
            counters[BURST] = 0
            close_span(path, spans, tally, snapshots, watch.tally)
            if counters[SPAN] == len(spans) and (watch.tally != VALUES or not has_immediates):
                finish(path)
            return False
        path.now[0] += wait
    if has_immediates:
        counters[BURST], counters[CREDITED], counters[OWING] = 0, counters[OWING], counters[SPAN]
        path.credit[0] = path.tree[1]
    return True


@inner_kernel
def _count_immediate(path: Path, quantity: int, tally: Floats, taken: int) -> None:
    """A throughput at an instant is the total rate then, times the firings in the burst after the next event."""
    path.area[quantity] += 1.0
    if taken == VALUES:
        for span in range(path.counters[CREDITED], path.counters[OWING]):
            tally[span, quantity] += path.credit[0]


@inner_kernel
def _apply_rule(tables: Tables, graph: DependencyGraph, work: Work, path: Path, channel: int) -> int:
    """Positive if the channel can fire, and negative for a fault."""
    occupied = path.seats_taken[channel]
    for position in range(occupied):
        seat = path.seats[graph.channel_start[channel] + position]
        work.slots[position], work.counts[position] = seat, path.value[graph.seat_slot[seat]]
    path.counters[EFFORT] += 1 + occupied
    path.counters[IN_WORK] = channel
    roots = find_enabled(tables, work, occupied)
    return rate_channel(tables, work, work.roots[0]) if roots > 0 else roots


@inner_kernel
def _set_rate(path: Path, slots: int, channel: int, rate: float, weight: float) -> None:
    set_quantity(path, slots + channel, rate)
    place = len(path.tree) // 2 + channel
    _set_leaf(path.tree, place, rate)
    if weight != path.weights[place]:
        _set_leaf(path.weights, place, weight)


@inner_kernel
def _set_leaf(tree: Floats, place: int, value: float) -> None:
    tree[place] = value
    while place > 1:
        value += tree[place ^ 1]
        place >>= 1
        tree[place] = value


@inner_kernel
def _choose_channel(tree: Floats, uniform: float) -> int:
    place, rest = 1, uniform * tree[1]
    while 2 * place < len(tree):
        right = (rest >= tree[2 * place]) & (tree[2 * place + 1] > 0)
        rest -= tree[2 * place] * right
        place = 2 * place + right
    return place - len(tree) // 2


@inner_kernel
def _refresh_formulas(graph: DependencyGraph, work: Work, path: Path) -> None:
    for place in range(path.counters[STALE_FORMS]):
        register = path.stale_forms[place]
        path.is_stale_form[register] = False
        value = path.form_total[register] + path.form_error[register]
        if value != work.registers[register]:
            work.registers[register] = value
            path.is_stale_block[graph.register_block[register]] = True
    for place in range(path.counters[STALE_FORMS]):
        block = graph.register_block[path.stale_forms[place]]
        if path.is_stale_block[block]:
            path.is_stale_block[block] = False
            first, end = graph.instruction_start[block], graph.instruction_start[block + 1]
            execute(graph.instructions[first:end], work.registers)
            path.counters[EFFORT] += 1 + (end - first) // 4
            for reader in range(graph.reader_start[block], graph.reader_start[block + 1]):
                mark_stale(path, graph.readers[reader])
    path.counters[STALE_FORMS] = 0


@inner_kernel
def _refresh_measure(graph: DependencyGraph, work: Work, path: Path, measure: int) -> None:
    value, measures = work.registers[graph.measure_register[measure]], len(graph.measure_register)
    set_quantity(path, len(path.value) - 2 * measures + measure, value)
    set_quantity(path, len(path.value) - measures + measure, (value - graph.measure_origin[measure]) ** 2)
