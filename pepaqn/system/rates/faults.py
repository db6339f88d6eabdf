"""The faults that the rate rule finds, in the modeller's terms."""

from collections.abc import Iterator

from pepaqn.diagnostics import Diagnostic, Span
from pepaqn.system.rates.kernel import BAD_RATE, MIXED_RATES, Work, activity_rate
from pepaqn.system.rates.tables import ONE_PART, PASSIVE, Tabulation


def fault_diagnostic(tabulation: Tabulation, work: Work, fault: int, details: tuple[str, ...] = ()) -> Diagnostic:
    """Describe the fault that `find_enabled` or `rate_channel` has just returned for `work`."""
    culprit = int(work.culprit[0])
    if fault == BAD_RATE:
        activity = tabulation.activities[culprit]
        value = activity_rate(tabulation.tables, work, culprit)
        message = f"the rate of `{activity.action}` is {value:g} in a reachable state"
        hint = "a rate must be finite and not negative: look for a count that is subtracted, or divided by"
        return Diagnostic("error", "bad-rate", message, activity.span, hint, details=details)
    action = tabulation.nodes[culprit][0].action
    state, span = next(_passive_offers(tabulation, work, culprit))
    if fault == MIXED_RATES:
        other = "immediately" if action in tabulation.system.immediate_actions else "actively"
        message = f"one side of a cooperation offers `{action}` both {other} and passively (passively in `{state}`)"
        hint = f"make that side's `{action}` activities all active or all passive"
        return Diagnostic("error", "mixed-rates", message, span, hint, details=details)
    message = f"`{action}` can fire while it is still passive in `{state}`, so it has no rate"
    hint = f"cooperate on `{action}` with a component that gives it a rate, or give it a rate here"
    return Diagnostic("error", "passive-action", message, span, hint, details=details)


def _passive_offers(tabulation: Tabulation, work: Work, top: int) -> Iterator[tuple[str, Span | None]]:
    """The occupied local states under a node that offer its action passively."""
    tables = tabulation.tables
    pending = [top]
    while pending:
        node = pending.pop()
        link, party = work.first[node], tabulation.nodes[node][1]
        while link >= 0 and tables.node_kind[node] >= ONE_PART:
            pending += [link] if work.mode[link] & PASSIVE else []
            link = work.sibling[link]
        while link >= 0 and isinstance(party, int):
            offer = work.entry_offer[link]
            if tables.offer_mode[offer] == PASSIVE:
                state = work.slots[work.entry_position[link]] - tables.slot_start[party]
                name = tabulation.system.components[party].automaton.states[state]
                yield name, tabulation.activities[tables.activity_start[offer]].span
            link = work.entry_next[link]
