"""Have Storm solve the PRISM export of each example, and compare its results with pepaqn's.

    python benchmarks/cross_check.py [MODEL.pepa ...]

It needs the `benchmark` extra. The exit status is 1 if any result differs.
"""

import sys
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import SupportsFloat

import numpy as np
import stormpy

import pepaqn
from pepaqn.output.export.prism import Prism
from pepaqn.resources import shipped_folder

TOLERANCE = 1e-8
NEGLIGIBLE = 1e-6  # a smaller result is compared as if it were this large
MOST_STATES = 50_000
MOST_STATES_IN_RATIONALS = 100  # in floating point, Storm loses digits on a stiff chain
SMALLER = {"capacity.pepa": {"customers": 20}}  # examples whose whole chain is too large as they stand


def floats(numbers: Iterable[SupportsFloat]) -> np.ndarray:
    return np.array([float(number) for number in numbers])


def storm_results(model: pepaqn.Model, rational: bool = False) -> tuple[dict[tuple[str, str], float], int]:
    """Storm's value for each reward structure, and the number of its states.

    Storm builds the chain and the rewards, and finds the long-run distribution with its direct solver.
    """
    stormpy.developer.set_log_level(stormpy.developer.LogLevel.ERR)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.prism")
        pepaqn.export(model, "prism", path)
        program = stormpy.parse_prism_program(path, prism_compatibility=True)
    chain = (stormpy.build_model[stormpy.Rational] if rational else stormpy.build_model)(program)
    environment = stormpy.environments.Environment()
    environment.solver().set_linear_equation_solver_type(stormpy.environments.EquationSolverType.EIGEN)
    environment.solver().force_exact = True
    found = stormpy.analysis.compute_steady_state_distribution(chain, environment=environment)
    probability = floats(map(found.get_value, range(chain.nr_states)))
    results = {}
    for key, name in Prism(model).rewards.items():
        rewards, rate = chain.reward_models[name], np.zeros(chain.nr_states)
        if rewards.has_state_rewards:
            rate += floats(rewards.state_rewards)
        if rewards.has_state_action_rewards:  # the mean reward of the state's next transition
            rate += floats(rewards.state_action_rewards) * floats(chain.exit_rates)
        results[key] = float(probability @ rate)
    return results, chain.nr_states


def largest_difference(solution: pepaqn.Solution, storm: dict[tuple[str, str], float]) -> float:
    means = {name: measure.mean for name, measure in solution.measures.items()}
    ours = {"throughput": solution.throughput, "population": solution.population, "measure": means}
    return max(abs(ours[kind][name] - value) / max(abs(value), NEGLIGIBLE) for (kind, name), value in storm.items())


def main(given: list[Path]) -> int:
    print("| Model | pepaqn's route | Storm's states | Results | Largest relative difference |")
    print("| --- | --- | ---: | ---: | ---: |")
    status = 0
    for path in given or sorted(shipped_folder("examples").glob("*.pepa")):
        settings = {} if given else SMALLER.get(path.name, {})
        model = pepaqn.load(path).with_parameters(settings)
        name = ", ".join([path.stem, *(f"{parameter}={value}" for parameter, value in settings.items())])
        try:
            rational = len(model.with_limits(states=MOST_STATES).chain()) <= MOST_STATES_IN_RATIONALS
        except pepaqn.LimitError:
            print(f"| {name} | | over {MOST_STATES:,} | | not compared |")
            continue
        solution = model.solve()
        results, states = storm_results(model, rational)
        difference = largest_difference(solution, results)
        routes = {"decomposition" if part.environment else part.method for part in solution.parts}
        route = ", ".join(sorted(routes - {"ctmc"})) or "ctmc"
        verdict = "" if difference <= TOLERANCE else " DIFFERS"
        print(f"| {name} | {route} | {states:,} | {len(results):,} | {difference:.0e}{verdict} |", flush=True)
        status |= bool(verdict)
    return status


if __name__ == "__main__":
    sys.exit(main([Path(name) for name in sys.argv[1:]]))
