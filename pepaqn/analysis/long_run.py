"""Solve each block by its route, and put the results together."""

from collections import Counter
from dataclasses import replace
from functools import partial

from pepaqn.analysis.chain_block import ChainBlock
from pepaqn.analysis.chains import Reuse, SteadySolver
from pepaqn.analysis.estimates import estimate, fallback_warning, trial_limits
from pepaqn.analysis.health import Explored, Health
from pepaqn.analysis.measures import Measurer, SolvedBlock, merge_equal
from pepaqn.analysis.options import Options
from pepaqn.analysis.parts import Part
from pepaqn.analysis.routes import POPULATION_METHODS, Block, choose_routes, try_flow_equivalent
from pepaqn.analysis.solution import Measure, Solution, SolvedSubmodel
from pepaqn.diagnostics import listing
from pepaqn.errors import ConvergenceError, LimitError, SolveError, UsageError
from pepaqn.routes.product_form import solve_network
from pepaqn.system.instance import Instance
from pepaqn.system.rates.formula import count


def solve(instance: Instance, options: Options, reuse: Reuse | None = None) -> Solution:
    if options.method in POPULATION_METHODS:
        return _estimated(instance, options)
    blocks = choose_routes(instance.system, options.method, options.solver)
    try:
        return _by_blocks(instance, options, blocks, reuse)
    except (LimitError, ConvergenceError) as error:
        failure = type(error)(*error.args)  # without the traceback, whose frames hold the abandoned chain
    if options.method != "auto" or not options.approximate:
        raise type(failure)(*failure.args, _advice(blocks, options))
    if _reduce_largest(blocks):
        try:
            solution = _by_blocks(instance, options, blocks, reuse)
            return replace(solution, warnings=(*solution.warnings, fallback_warning("flow-equivalent", failure)))
        except (LimitError, ConvergenceError):
            pass
    return _estimated(instance, options, failure)


def _reduce_largest(blocks: list[Block]) -> bool:
    chains = [block for block in blocks if block.route in ("ctmc", "decomposition")]
    largest = max(chains, key=lambda block: max(part.system.state_bound() for part in block.submodels), default=None)
    return largest is not None and try_flow_equivalent(largest)


def _advice(blocks: list[Block], options: Options) -> str:
    ways = ["--method auto, which looks for structure"] if options.method != "auto" else []
    if options.method != "flow-equivalent" and _reduce_largest(blocks):
        ways.append("--method flow-equivalent, which approximates by way of this model's product-form subnetwork")
    ways += [
        "--approximate, or --method fluid or simulate, for an approximation",
        "smaller populations or capacities, with --set",
        "`pepaqn explain`, which shows what keeps the model from splitting",
    ]
    return "\n".join(["  try:", *(f"    {way}" for way in ways)])


def solve_block(block: Block, options: Options, chains: SteadySolver) -> tuple[SolvedBlock, Part | None]:
    """A block that is solved by chains has its parts in `chains`."""
    names = tuple(component.name for component in block.system.components)
    if block.reduction is not None:
        from pepaqn.routes.flow_equivalent.solution import solve_reduction

        reduced = solve_reduction(block.reduction, chains.limits, options.solver)
        return reduced, Part("flow-equivalent", reduced.solver, names, reduced.states)
    if block.network is not None:
        solved = solve_network(block.network, options.solver, approximate=options.approximate, seed=options.seed)
        return solved, Part("product-form", solved.solver, names)
    return ChainBlock(block, chains), None


def _by_blocks(instance: Instance, options: Options, blocks: list[Block], reuse: Reuse | None) -> Solution:
    chains = SteadySolver(trial_limits(instance.limits, blocks, options), options.executor, reuse)
    solved, parts = zip(*(solve_block(block, options, chains) for block in blocks), strict=True)
    by_chains = [result for result in solved if isinstance(result, ChainBlock)]
    found = iter(chains([submodel for result in by_chains for submodel in result.block.submodels]))
    for chain_block in by_chains:
        chain_block.solved = [next(found) for _ in chain_block.block.submodels]

    population = Counter(dict.fromkeys(instance.local_states, 0.0))
    throughput = Counter(dict.fromkeys(instance.actions, 0.0))
    health = Health(instance)
    for block, result in zip(blocks, solved, strict=True):
        population.update(result.population)
        throughput.update(result.throughput)
        built = result.solved if isinstance(result, ChainBlock) else ()
        health.add(block, [Explored(chain, long.closed_classes, long.absorbing, chain.size) for chain, long in built])

    measurer = Measurer(instance.system, [(block.system, result) for block, result in zip(blocks, solved, strict=True)])
    measures = {
        name: Measure(measurer.mean(name, measure), measurer.variance(name, measure) if options.variance else None)
        for name, measure in instance.specification.measures.items()
    }
    chains.executor = None  # the solution outlives it
    return Solution(
        exact=all(result.exact for result in solved),
        throughput={action: float(throughput[action]) for action in instance.actions},
        population={name: float(population[name]) for name in instance.local_states},
        measures=measures,
        parts=(*filter(None, parts), *chains.parts()),
        warnings=health.warnings(),
        stations=tuple(station for result in solved for station in result.stations),
        bottlenecks=tuple(result.bottleneck for result in solved if result.bottleneck),
        submodels=tuple(
            SolvedSubmodel(submodel.own, submodel.environment, steady.probability, submodel, chain)
            for result in by_chains
            for submodel, (chain, steady) in zip(result.block.submodels, result.solved, strict=True)
        ),
        _distribution=partial(_distribution, instance, measurer, chains),
    )


def _distribution(
    instance: Instance, measurer: Measurer, chains: SteadySolver, name: str, max_states: int | None
) -> dict[float, float]:
    measures = instance.specification.measures
    state = name.removeprefix("#")
    if name not in measures and state not in instance.local_states:
        known = listing([*measures, *instance.local_states], 20)
        raise UsageError(f"{name} is neither a measure nor a local state; the names are {known}")
    with chains.limited_to(max_states):
        values, probability = merge_equal(*measurer.distribution(name, measures.get(name, count(state))))
    return dict(zip(values.tolist(), probability.tolist(), strict=True))


def _estimated(instance: Instance, options: Options, instead_of: SolveError | None = None) -> Solution:
    found = estimate(instance, options, None, instead_of)
    return Solution(
        exact=False,
        throughput={action: float(value) for action, value in found.throughput.items()},
        population={name: float(value) for name, value in found.population.items()},
        measures={
            name: Measure(float(mean), float(found.variances[name]) if found.variances else None)
            for name, mean in found.measures.items()
        },
        parts=(found.part,),
        warnings=found.warnings,
        half_width=found.half_width,
        details=found.details,
    )
