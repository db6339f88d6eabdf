"""Each activity's rate for one job, once cooperation with servers has had its effect."""

from functools import cache
from typing import NamedTuple

from pepaqn.routes.product_form.recognition.loads import located, slot
from pepaqn.routes.product_form.recognition.refusal import RefusedError
from pepaqn.routes.product_form.recognition.sharing import Sharing, share_out
from pepaqn.system.rates.channels import Channel
from pepaqn.system.rates.formula import Form, Value, apply, is_formula, linear, split_factor, substitute
from pepaqn.system.system import System


class JobMove(NamedTuple):
    channel: Channel
    target: str
    constant: float
    share: Value  # the rate of one job is constant × share


class JobMoves:
    """`steps` by slot. Rates may count the components in `numbers` only."""

    def __init__(self, system: System, numbers: list[int]) -> None:
        self.system, self.numbers = system, numbers
        self.steps: dict[str, list[JobMove]] = {}
        self.over_slots = cache(lambda rate: substitute(rate, self._slots_of) if is_formula(rate) else rate)
        self._known = set(numbers)

    def name_of(self, source: str) -> str:
        number, state = located(source)
        return self.system.components[number].automaton.states[state]

    def add_channel(self, channel: Channel) -> Sharing:
        sharing = share_out(self.system, channel, self.over_slots)
        for number, factor in sharing.factors.items():
            self.add_steps(channel, number, factor)
        return sharing

    def add_steps(self, channel: Channel, number: int, factor: Value) -> None:
        for state, activities in self.system.components[number].automaton.offers[channel.action].items():
            for activity in activities:
                constant, formula = split_factor(activity.rate)
                share = apply("*", self.over_slots(formula or 1.0), factor)
                step = JobMove(channel, slot(number, activity.target), constant, share)
                self.steps.setdefault(slot(number, state), []).append(step)

    def _slots_of(self, form: Form) -> Value:
        for name, _ in form:
            if not self._known.issuperset(self.system.holders.get(name, ())):
                raise RefusedError(f"a rate depends on #{name}, which is a state of a counter")
        return linear(0.0, ((slot(*key), weight) for key, weight in self.system.slot_weights(form).items()))
