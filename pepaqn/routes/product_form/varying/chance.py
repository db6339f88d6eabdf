"""Jobs that each pick their class once, at odds that the others cannot change: a multinomial mixture of networks."""

from dataclasses import replace

from pepaqn.arrays import Floats
from pepaqn.graphs import closed_sets, reachable
from pepaqn.routes.absorption.odds import DependentOddsError, WeightedMove, absorption_odds
from pepaqn.routes.absorption.restriction import closed_classes
from pepaqn.routes.product_form.recognition.assembly import assemble_network
from pepaqn.routes.product_form.recognition.draft import Draft, DraftClass
from pepaqn.routes.product_form.recognition.jobs import JobReader
from pepaqn.routes.product_form.recognition.loads import located, slot
from pepaqn.routes.product_form.recognition.refusal import RefusedError, listed
from pepaqn.routes.product_form.recognition.routing import MOST_PLACES
from pepaqn.routes.product_form.recognition.sharing import moves_several
from pepaqn.routes.product_form.varying.description import JobFamily, Stratum, VaryingNetwork
from pepaqn.system.rates.formula import split_factor
from pepaqn.system.system import System


def with_chance(system: System) -> VaryingNetwork | None:
    """None unless some component is a job with several closed classes. Raises `RefusedError`."""
    automata = {part.automaton for part in system.components}
    if any(len(automaton.states) > MOST_PLACES for automaton in automata):
        return None
    if all(len(closed_classes(automaton)) == 1 for automaton in automata):
        return None
    if any(moves_several(system, channel) for channel in system.channels):
        return None
    reader, draft = _ChanceReader(system), Draft()
    reader.read(draft)
    picked = [
        DraftClass(own.places[keys[0]].name, own.population, {key: own.places[key] for key in keys})
        for number, (classes, _) in reader.choices.items()
        for own in [draft.classes[number]]
        for keys in classes
    ]
    fixed = [job_class for number, job_class in enumerate(draft.classes) if number not in reader.choices]
    apart = {key for job_class in picked for key in job_class.places}
    recognised = assemble_network(replace(draft, classes=picked + fixed, apart=apart), system.holders)

    strata = [
        Stratum(tuple(number for number, place in enumerate(recognised.places) if place.job_class == column))
        for column in range(len(recognised.classes))
    ]
    families, sentences, columns = [], [], iter(zip(strata, recognised.classes, strict=True))
    for number, (classes, odds) in reader.choices.items():
        own_strata, own_classes = zip(*(next(columns) for _ in classes), strict=True)
        families.append(JobFamily(system.components[number].copies, own_strata, odds))
        chances = (f"{each.name} with probability {chance:.4g}" for each, chance in zip(own_classes, odds, strict=True))
        sentences.append(
            f"Each job of {system.components[number].name} picks its class for good: {listed(chances, 6)}."
        )
    families += [JobFamily(job_class.population, (stratum,)) for stratum, job_class in columns]
    sentences.append("The others cannot change those odds, so the long run is a multinomial mixture of networks.")
    return VaryingNetwork(recognised, tuple(families), " ".join(sentences))


class _ChanceReader(JobReader):
    """Reads all the closed classes of a component as one. `choices` has the slots of each, and their odds."""

    def __init__(self, system: System) -> None:
        self.choices: dict[int, tuple[list[list[str]], Floats]] = {}
        super().__init__(system, list(range(len(system.components))), system.channels)

    def _route(self, number: int) -> tuple[list[str], list[str]]:
        names = self.system.components[number].automaton.states
        moves: dict[int, list[WeightedMove]] = {state: [] for state in range(len(names))}
        for state, row in moves.items():
            for step in self.steps.get(slot(number, state), ()):
                factor, formula = split_factor(step.share)
                row.append(WeightedMove(formula, step.constant * factor, located(step.target)[1]))
        successors = {state: [move.target for move in row] for state, row in moves.items()}
        ever = reachable(successors, [0])
        classes = closed_sets({state: successors[state] for state in ever})
        if len(classes) > 1:
            recurrent = {state for states in classes for state in states}
            try:
                odds = absorption_odds({state: moves[state] for state in ever if state not in recurrent}, classes)
            except DependentOddsError as error:
                raise RefusedError(f"the odds of the choice in {names[error.state]} depend on the load") from None
            self.choices[number] = [[slot(number, state) for state in states] for states in classes], odds
        return [slot(number, state) for state in ever], [slot(number, state) for states in classes for state in states]
