"""What cooperation with one-state servers does to the rates of jobs: the rate rule, on formulas over slots."""

from collections.abc import Callable
from dataclasses import dataclass, field

from pepaqn.routes.product_form.recognition.loads import slot
from pepaqn.routes.product_form.recognition.refusal import RefusedError
from pepaqn.system.automaton import RateKind
from pepaqn.system.rates.channels import Channel, Junction, Party
from pepaqn.system.rates.formula import Value, add, count, scale, split_factor
from pepaqn.system.rates.rule import ByKind, apparent_rates, choice, intensities
from pepaqn.system.rates.symbolic import Formulas, while_positive
from pepaqn.system.system import System


@dataclass
class Sharing:
    """One channel's effect.

    `factors` has, for each component that acts as a job, the formula that multiplies its activities' rates.
    `background` is the rate at which the channel fires without any job.
    """

    factors: dict[int, Value] = field(default_factory=dict)
    servers: list[int] = field(default_factory=list)
    background: Value = 0.0


def with_movers(system: System, channel: Channel) -> set[Party]:
    """The parties that hold a component of more than one state."""
    moving: set[Party] = set()
    for party, parent in reversed(list(channel.parties())):
        if party in moving or (isinstance(party, int) and len(system.components[party].automaton.states) > 1):
            moving.update([party] if parent is None else [party, parent])
    return moving


def moves_several(system: System, channel: Channel) -> bool:
    """Whether the channel can join two components that each have more than one state."""
    moving = with_movers(system, channel)
    return any(
        system.components[party].moves_together(channel.action)
        if isinstance(party, int)
        else party.together and sum(part in moving for part in party.parts) > 1
        for party in moving
    )


def share_out(system: System, channel: Channel, over_slots: Callable[[Value], Value]) -> Sharing:
    """The channel must never move two components of more than one state at once."""
    moving = with_movers(system, channel)
    parties = list(channel.parties())
    served: set[Party] = set()  # the parties that are, or lie within, a server
    for party, parent in parties:
        joint = (
            party.together if isinstance(party, Junction) else system.components[party].moves_together(channel.action)
        )
        if party not in moving and (joint or parent in served or (parent is not None and parent.together)):
            served.add(party)

    formulas = Formulas()

    def offer(number: int) -> ByKind[Value]:
        component = system.components[number]
        copies = 1.0 if component.moves_together(channel.action) else float(component.copies)
        parts = []
        for state, activities in component.automaton.offers[channel.action].items():
            amount = copies if number in served else count(slot(number, state))
            for activity in activities:
                constant, formula = split_factor(activity.rate)
                parts.append({activity.kind: formulas.times(scale(amount, constant), over_slots(formula or 1.0))})
        return choice(parts, formulas)

    apparent = apparent_rates(channel, offer, formulas)
    _require_one_kind(system, channel, apparent)
    factors = intensities(channel, apparent, formulas)
    sharing = Sharing()
    for party, parent in parties:
        ((kind, rate),) = apparent[party].items()
        if party in served and parent not in served and not (parent and parent.together):
            sharing.background = add([sharing.background, while_positive(rate, factors[party][kind])])
        if isinstance(party, int) and party in served:
            sharing.servers.append(party)
        elif isinstance(party, int):
            sharing.factors[party] = factors[party][kind]
    return sharing


def stays_passive(action: str, state: str) -> RefusedError:
    return RefusedError(f"{action} is passive in {state}, and no partner gives it a rate")


def _require_one_kind(system: System, channel: Channel, apparent: dict[Party, ByKind[Value]]) -> None:
    """Refuse a party whose rates can be of two kinds, and a channel that is passive."""

    def witness(party: Party, kind: RateKind) -> str:
        while isinstance(party, Junction):
            party = next(part for part in party.parts if kind in apparent[part])
        automaton = system.components[party].automaton
        rows = automaton.offers[channel.action].items()
        return next(automaton.states[state] for state, row in rows for activity in row if activity.kind is kind)

    for party, rates in apparent.items():
        if len(rates) > 1:
            places = (f"{kind.name.lower()} in {witness(party, kind)}" for kind in rates)
            raise RefusedError(f"{channel.action} is {' but '.join(places)}")
    if RateKind.PASSIVE in apparent[channel.root]:
        raise stays_passive(channel.action, witness(channel.root, RateKind.PASSIVE))
