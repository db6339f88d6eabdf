"""What cooperation with one-state servers does to the rates of jobs: PEPA's rate rule, on formulas over slots."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import reduce

from pepaqn.routes.product_form.recognition.loads import slot
from pepaqn.routes.product_form.recognition.refusal import RefusedError
from pepaqn.system.rates.channels import Channel, Junction, Party
from pepaqn.system.rates.formula import Value, add, apply, count, is_formula, scale, split_factor
from pepaqn.system.system import System


@dataclass
class Offer:
    """A party's apparent rate, as Σ key × Σ values. Keeping the keys apart keeps a station's load in one form."""

    terms: dict[Value, list[Value]]
    passive: bool
    witness: str  # a local state that makes the offer

    @property
    def rate(self) -> Value:
        return add(while_positive(add(values), key) for key, values in self.terms.items())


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

    offers: dict[Party, Offer] = {}
    factors: dict[Party, Value] = {}
    for party, _ in reversed(parties):
        if isinstance(party, int):
            offers[party] = component_offer(system, party, channel, over_slots, party in served)
        elif not party.together:
            offers[party] = either([offers[part] for part in party.parts], channel.action)
        elif party in served:
            offers[party] = slowest([offers[part] for part in party.parts])
        else:
            jobs = next(part for part in party.parts if part in moving)
            partner = slowest([offers[part] for part in party.parts if part in served])
            offers[party], factors[jobs] = _limited(offers[jobs], partner)
    require_active(offers[channel.root], channel.action)

    sharing = Sharing()
    for party, parent in parties:
        factor = factors[party] = apply("*", factors[parent] if parent else 1.0, factors.get(party, 1.0))
        if party in served and parent not in served and not (parent and parent.together):
            sharing.background = add([sharing.background, while_positive(offers[party].rate, factor)])
        if isinstance(party, int) and party in served:
            sharing.servers.append(party)
        elif isinstance(party, int):
            sharing.factors[party] = factor
    return sharing


def while_positive(amount: Value, factor: Value) -> Value:
    """amount × factor, where the factor may be undefined when the amount is 0."""
    return apply("if", amount, apply("*", amount, factor), 0.0) if is_formula(factor) else apply("*", amount, factor)


def require_active(offer: Offer, action: str) -> None:
    if offer.passive:
        raise RefusedError(f"{action} is passive in {offer.witness}, and no partner gives it a rate")


def component_offer(
    system: System, number: int, channel: Channel, over_slots: Callable[[Value], Value], server: bool
) -> Offer:
    component = system.components[number]
    copies = 1.0 if component.moves_together(channel.action) else float(component.copies)
    offers = []
    for state, activities in component.automaton.offers[channel.action].items():
        for activity in activities:
            constant, formula = split_factor(activity.rate)
            amount = scale(copies if server else count(slot(number, state)), constant)
            terms = {over_slots(formula or 1.0): [amount]}
            offers.append(Offer(terms, activity.passive, component.automaton.states[state]))
    return either(offers, channel.action)


def either(offers: list[Offer], action: str) -> Offer:
    total = Offer({}, offers[0].passive, offers[0].witness)
    for offer in offers:
        if offer.passive != total.passive:
            active, passive = (total, offer) if offer.passive else (offer, total)
            raise RefusedError(f"{action} is active in {active.witness} but passive in {passive.witness}")
        for key, values in offer.terms.items():
            total.terms.setdefault(key, []).extend(values)
    return total


def slowest(offers: list[Offer]) -> Offer:
    deciding = [offer for offer in offers if not offer.passive] or offers
    rate = reduce(lambda left, right: apply("min", left, right), (offer.rate for offer in deciding))
    for offer in offers:
        if offer.passive != deciding[0].passive:
            rate = apply("if", offer.rate, rate, 0.0)
    return Offer({1.0: [rate]}, deciding[0].passive, deciding[0].witness)


def _limited(jobs: Offer, partner: Offer) -> tuple[Offer, Value]:
    """The joint offer, and the factor on the jobs' rates."""
    if partner.passive and not jobs.passive:
        enabled = apply("!=", partner.rate, 0.0)
        return (slowest([jobs, partner]) if enabled != 1.0 else jobs), enabled
    joint = partner.rate if jobs.passive != partner.passive else apply("min", jobs.rate, partner.rate)
    return slowest([jobs, partner]), apply("if", jobs.rate, apply("/", joint, jobs.rate), 0.0)
