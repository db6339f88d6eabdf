"""Why an action that some component offers cannot happen."""

from collections import Counter
from collections.abc import Callable, Collection, Sequence

from pepaqn.diagnostics import listing
from pepaqn.system.instance import Instance
from pepaqn.system.rates.channels import Channel, Party
from pepaqn.system.rates.formula import Value
from pepaqn.system.system import System


def blocked_actions(
    instance: Instance,
    system: System,
    copies: Sequence[Counter[int]],
    enabled: Collection[str],
    value_of: Callable[[Value], float],
) -> dict[str, str]:
    """Each such action with its reason. `copies` has each component's copies in each local state."""
    reasons: dict[str, str] = {}
    for channel in system.channels:
        if channel.label not in enabled and (reason := _Offers(system, channel, copies, value_of).reason()):
            reasons.setdefault(channel.action, reason)
    possible = {channel.action for channel in system.channels}
    occupied = {
        name
        for part, held in zip(system.components, copies, strict=True)
        for state in held
        for name in part.automaton.members(state)
    }
    for automaton in instance.specification.automata:
        for action in automaton.offers.keys() - possible:
            if names := [
                automaton.states[state] for state in automaton.offers[action] if automaton.states[state] in occupied
            ]:
                reasons.setdefault(action, f"{listing(names, 3)} has no partner that can ever offer it")
    return reasons


class _Offers:
    """Who offers a channel's action in one state."""

    def __init__(
        self, system: System, channel: Channel, copies: Sequence[Counter[int]], value_of: Callable[[Value], float]
    ) -> None:
        self.components, self.channel, self.copies, self.value_of = system.components, channel, copies, value_of
        self.ready = channel.ready(self._can_move)

    def _can_move(self, number: int, action: str) -> bool:
        able = [self._can(number, state) for state in self.copies[number]]
        return all(able) if self.components[number].moves_together(action) else any(able)

    def _can(self, number: int, state: int) -> bool:
        row = self.components[number].automaton.offers[self.channel.action].get(state, ())
        return any(self.value_of(activity.rate) != 0 for activity in row)

    def reason(self) -> str | None:
        """None if nobody offers the action."""
        action, offering, at_zero = self.channel.action, list[str](), list[str]()
        for number in self.channel.components():
            automaton = self.components[number].automaton
            for state in self.copies[number].keys() & automaton.offers[action].keys():
                (offering if self._can(number, state) else at_zero).append(automaton.states[state])
        if self.ready[self.channel.root]:
            return "an immediate action goes first"
        if at_zero:
            return f"its rate in {listing(dict.fromkeys(at_zero), 3)} is 0 now"
        if not offering:
            return None
        return f"{listing(dict.fromkeys(offering), 3)} offers it, but {listing(self._absent(), 2)}"

    def _absent(self) -> list[str]:
        """The partners that are waited for: those under a junction that is not ready."""
        found: list[str] = []
        waited_for: set[Party | None] = {None}
        for party, parent in self.channel.parties():
            if parent in waited_for and not self.ready[party]:
                waited_for.add(party)
                if isinstance(party, int):
                    found.append(self._describe(party))
        return list(dict.fromkeys(found))

    def _describe(self, number: int) -> str:
        automaton = self.components[number].automaton
        offers = automaton.offers[self.channel.action]
        now = listing((automaton.states[state] for state in self.copies[number] if state not in offers), 3)
        return f"{now} does not (it would in {listing((automaton.states[state] for state in offers), 3)})"
