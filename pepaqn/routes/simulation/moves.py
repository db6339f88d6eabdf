"""Which copies an event moves, and what moving them changes."""

import numpy as np

from pepaqn.routes.population.summation import add_exactly
from pepaqn.routes.simulation.dependency_graph import DependencyGraph
from pepaqn.routes.simulation.path import EFFORT, MOVES, RESTART, STALE_FORMS, Path, mark_stale, set_quantity
from pepaqn.runtime.jit import inner_kernel
from pepaqn.system.rates.kernel import Work, activity_rate
from pepaqn.system.rates.tables import ALL_COPIES, ALL_PARTS, ONE_PART, Tables


@inner_kernel
def plan_move(path: Path, source: int, target: int, copies: float) -> None:
    """A target of -1 takes the copies away."""
    move = path.counters[MOVES]
    path.move_source[move], path.move_target[move], path.move_copies[move] = source, target, copies
    path.counters[MOVES] += copies != 0


@inner_kernel
def plan_restart(graph: DependencyGraph, path: Path) -> None:
    path.counters[RESTART] = 0
    for slot in range(len(graph.initial)):
        plan_move(path, slot, -1, path.value[slot] - graph.initial[slot])


@inner_kernel
def plan_event(tables: Tables, graph: DependencyGraph, work: Work, path: Path, random: np.random.Generator) -> None:
    """Go down the channel that has just been rated, making each choice in proportion to apparent rates."""
    work.pending[0], waiting = work.roots[0], 1
    while waiting:
        waiting -= 1
        node = work.pending[waiting]
        kind, link = tables.node_kind[node], work.first[node]
        if kind == ALL_PARTS:
            while link >= 0:
                work.pending[waiting] = link
                waiting += 1
                link = work.sibling[link]
        elif kind == ONE_PART:
            rest = random.random() * work.rate[node] if work.sibling[link] >= 0 else 0.0
            while work.sibling[link] >= 0 and rest >= work.rate[link]:
                rest -= work.rate[link]
                link = work.sibling[link]
            work.pending[waiting] = link
            waiting += 1
        else:
            rest = random.random() * work.rate[node] if kind != ALL_COPIES and work.entry_next[link] >= 0 else 0.0
            while link >= 0:
                count = work.counts[work.entry_position[link]]
                rest -= count * work.entry_rate[link]
                if rest < 0 or work.entry_next[link] < 0:
                    _plan_branches(tables, graph, work, path, random, link, count if kind == ALL_COPIES else 1.0)
                    if kind != ALL_COPIES:
                        break
                link = work.entry_next[link]


@inner_kernel
def _plan_branches(
    tables: Tables,
    graph: DependencyGraph,
    work: Work,
    path: Path,
    random: np.random.Generator,
    entry: int,
    copies: float,
) -> None:
    """Each of the copies takes one of the entry's activities, by itself."""
    offer, source = work.entry_offer[entry], graph.seat_slot[work.slots[work.entry_position[entry]]]
    first, last = tables.activity_start[offer], tables.activity_start[offer + 1] - 1
    while activity_rate(tables, work, last) == 0:
        last -= 1
    rest = work.entry_rate[entry]
    for activity in range(first, last + 1):
        rate, taking = activity_rate(tables, work, activity), copies
        if activity < last:
            path.counters[EFFORT] += int(copies)
            taking = 0.0
            for _ in range(int(copies)):
                taking += random.random() * rest < rate
        plan_move(path, source, tables.activity_target[activity], taking)
        copies -= taking
        rest -= rate
        if copies == 0:
            break


@inner_kernel
def make_moves(graph: DependencyGraph, path: Path) -> None:
    # Arrivals come first, so that no count is ever negative.
    moves = path.counters[MOVES]
    for step in range(2 * moves):
        move = step if step < moves else step - moves
        slot = path.move_target[move] if step < moves else path.move_source[move]
        if slot >= 0 and path.move_source[move] != path.move_target[move]:
            _add_copies(graph, path, slot, path.move_copies[move] if step < moves else -path.move_copies[move])
    path.counters[MOVES] = 0


@inner_kernel
def _add_copies(graph: DependencyGraph, path: Path, slot: int, copies: float) -> None:
    before = path.value[slot]
    set_quantity(path, slot, before + copies)
    for seat in range(graph.seat_start[slot], graph.seat_start[slot + 1]):
        channel = graph.seat_channel[seat]
        end = graph.channel_start[channel] + path.seats_taken[channel]
        if before == 0:
            path.seats[end], path.seat_place[seat] = seat, end
            path.seats_taken[channel] += 1
        elif before + copies == 0:
            last, place = path.seats[end - 1], path.seat_place[seat]
            path.seats[place], path.seat_place[last] = last, place
            path.seats_taken[channel] -= 1
        mark_stale(path, len(graph.initial) + channel)
    for term in range(graph.term_start[slot], graph.term_start[slot + 1]):
        # The term is taken out as it was put in, so a form that returns to zero is exactly zero.
        register, coefficient = graph.term_register[term], graph.term_coefficient[term]
        add_exactly(path.form_total, path.form_error, register, -coefficient * before)
        add_exactly(path.form_total, path.form_error, register, coefficient * (before + copies))
        if not path.is_stale_form[register]:
            path.is_stale_form[register] = True
            path.stale_forms[path.counters[STALE_FORMS]] = register
            path.counters[STALE_FORMS] += 1
