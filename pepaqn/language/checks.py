"""From parsed statements to a checked `ModelTree`."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from pepaqn.diagnostics import Diagnostic, Span, counted, listing
from pepaqn.errors import ModelError
from pepaqn.graphs import reachable
from pepaqn.language import syntax
from pepaqn.language.builder import Parsed
from pepaqn.language.definitions import definition_table, numbers_with_capitals
from pepaqn.language.faults import Faults, fault, quote
from pepaqn.language.hints import wrong_case
from pepaqn.language.model_tree import ModelTree
from pepaqn.language.names import NameChecker, Uses
from pepaqn.language.syntax import Definition, Reference, Term
from pepaqn.language.throughputs import ThroughputFinder
from pepaqn.limits import Limits

_STRUCTURE = (syntax.Parallel, syntax.Array, syntax.Composition, syntax.Hide, syntax.OpenStream)


def check(parsed: Parsed, excused: set[str], faults: Faults, limits: Limits) -> ModelTree:
    """The tree for the statements. Every error is added to `faults`, and the tree is sound only if there are none.

    `excused` are the names whose definitions were lost to syntax errors, so that their uses are not reported too.
    """
    source = parsed.source
    syntax_is_sound = not faults.found
    numbers = definition_table(parsed.numbers, {}, source, faults)
    processes = definition_table(parsed.processes, numbers, source, faults)
    for name in numbers_with_capitals(processes, numbers):
        head = processes.pop(name)
        faults.add(wrong_case(Span(source, head.start, head.end), name, numbers))
        excused.add(name)
    measures = definition_table(parsed.measures, {}, source, faults)
    queries = definition_table(parsed.queries, {**processes, **numbers, **measures}, source, faults)
    composites = _composites(processes)
    system = parsed.systems[-1] if parsed.systems else syntax.Choice(0, 0, [])
    tree = ModelTree(source, limits, numbers, processes, measures, tuple(parsed.stations), system, composites)
    if syntax_is_sound:
        _check_one_system(parsed.systems, tree, faults)

    checker = NameChecker(source, numbers, processes, measures, composites, faults, excused, queries=queries)
    uses: dict[str, Uses] = {}
    throughputs: list[Reference] = []
    measured = [name for query in queries.values() for name in syntax.names_in(query.body)]
    for table, visit in ((measures, checker.number), (numbers, checker.number), (processes, checker.process)):
        for name, definition in table.items():
            uses[name] = checker.uses = Uses()
            visit(definition.body, definition.parameters)
            if table is measures:
                measured += checker.uses.names
                throughputs += checker.uses.throughputs
    roots = checker.uses = Uses([*measured, *(measures.keys() - numbers.keys())])
    checker.process(system, ())
    for station in tree.stations:
        _check_station(station, checker)
    for action in parsed.fcfs:
        for index in action.arguments:
            checker.number(index, station_parameters(action, numbers))
    _check_cycles(tree, uses, faults)

    used = set(reachable({name: each.names for name, each in uses.items()}, roots.names))
    users: dict[str, list[str]] = {}
    for name in [*numbers, *measures]:
        for other in uses[name].names:
            users.setdefault(other, []).append(name)
    counting = reachable(users, [name for name in [*numbers, *measures] if uses[name].counts])
    throughputs += [action for each in (roots, *uses.values()) for action in each.throughputs]
    if throughputs:
        dependent = reachable(users, [name for name in [*numbers, *measures] if uses[name].throughputs])
        _check_behaviour(tree, ThroughputFinder(tree, set(dependent), faults))
    if syntax_is_sound:
        for action in throughputs + parsed.fcfs:
            _check_action(action, checker)
    return replace(
        tree,
        counting=frozenset(counting),
        unused=frozenset(numbers.keys() - used),
        actions=frozenset(checker.actions),
        warnings=(*checker.warnings, *_unused(tree, used)),
        queries=queries,
        fcfs=tuple(parsed.fcfs),
        streams=tuple(checker.streams),
    )


def _check_behaviour(tree: ModelTree, checker: NameChecker) -> None:
    """Take a checker through the processes, the system and the stations."""
    for definition in tree.processes.values():
        checker.process(definition.body, definition.parameters)
    checker.process(tree.system, ())
    for station in tree.stations:
        _check_station(station, checker)


def _check_action(action: Reference, checker: NameChecker) -> None:
    indices = len(action.arguments)
    checker.check_action(action)
    if indices and (action.name, indices) not in checker.indexed_actions:
        message = f"no activity has {quote(action.name)} with {counted(indices, 'index', 'indices')}"
        checker.report("index-count", message, action, f"a bare {quote(action.name)} stands for all its indices")


def station_parameters(action: Reference, numbers: Mapping[str, Definition]) -> tuple[str, ...]:
    """The `k` of `station cpu(k) servers c(k);`: none, unless all the indices are names that mean nothing else."""
    indices = action.arguments
    names = [each.name for each in indices if isinstance(each, Reference) and not each.arguments]
    return tuple(names) if len(names) == len(indices) and not any(name in numbers for name in names) else ()


def _check_station(station: syntax.StationDeclaration, checker: NameChecker) -> None:
    scope = station_parameters(station.action, checker.numbers)
    speed = station.speed
    if isinstance(speed, Reference) and not speed.arguments and speed.name in checker.numbers:
        if len(checker.numbers[speed.name].parameters) > 1:
            checker.report("index-count", "a speed is a function of one number, the jobs at the station", speed)
        checker.uses.names.append(speed.name)
        speed = None
    for term in (*station.action.arguments, station.servers, speed):
        if term:
            checker.number(term, scope)


def _check_one_system(systems: list[Term], tree: ModelTree, faults: Faults) -> None:
    if not systems:
        end = len(tree.source.text.rstrip())
        names = [name for name in tree.processes if name in tree.composites][-1:] or list(tree.processes)[:1]
        hint = f"end the file with the process to solve, such as {quote(names[0] if names else 'P <a> Q')}"
        faults.add(fault("no-system", "the model has no system equation", Span(tree.source, end, end), hint))
    for extra in systems[:-1]:
        hint = "join the two with `||` or `<...>`, or give this one a name, as in `Name = ...;`"
        other = (("the last one is here", tree.span(systems[-1])),)
        faults.add(fault("two-systems", "a model has only one system equation", tree.span(extra), hint, related=other))


def _composites(processes: Mapping[str, Definition]) -> frozenset[str]:
    structures: list[str] = []
    aliases: dict[str, list[str]] = {}
    for name, definition in processes.items():
        body = definition.body
        while isinstance(body, syntax.Guard):
            body = body.body
        if isinstance(body, _STRUCTURE):
            structures.append(name)
        elif isinstance(body, Reference):
            aliases.setdefault(body.name, []).append(name)
    return frozenset(reachable(aliases, structures))


def _check_cycles(tree: ModelTree, uses: Mapping[str, Uses], faults: Faults) -> None:
    """A cycle through a guard or an `if` may end, so it is left until the parameters are known."""
    done: set[str] = set()
    path: dict[str, None] = {}

    def visit(name: str) -> None:
        path[name] = None
        for reference in uses[name].certain:
            if reference.name in path:
                faults.add(cycle_fault(tree, reference.name, [*path, reference.name], tree.span(reference)))
            elif reference.name in uses and reference.name not in done:
                visit(reference.name)
        del path[name]
        done.add(name)

    for name, each in uses.items():
        if each.certain and name not in done:
            visit(name)
        done.add(name)


def cycle_fault(tree: ModelTree, name: str, path: list[str], span: Span) -> ModelError:
    """The error for the definition `name`, at which `path` has come back to one of its own entries."""
    cycle = path[path.index(path[-1]) :]
    route = " -> ".join(cycle if len(cycle) <= 8 else [*cycle[:4], "...", *cycle[-3:]])
    if name not in tree.processes:
        hint = "break the cycle: give one of them a value, or end a function's recursion with `if`"
        return fault("cyclic-definition", f"{quote(cycle[0])} is defined in a cycle: {route}", span, hint)
    if name in tree.composites and not isinstance(tree.processes[name].body, syntax.Hide):
        hint = "the components of a system are fixed; use an array, `P[n]`, for many copies"
        return fault("recursive-cooperation", f"recursion through a cooperation: {route}", span, hint)
    hint = f"put an activity before it, as in `(action, rate).{name}`"
    return fault("unguarded-recursion", f"unguarded recursion: {route}", span, hint)


def _unused(tree: ModelTree, used: set[str]) -> Iterator[Diagnostic]:
    for table, one, several in ((tree.numbers, "number", "numbers"), (tree.processes, "process", "processes")):
        if names := [name for name in table if name not in used]:
            subject = (
                f"the {several} {listing(map(quote, names))} are" if names[1:] else f"the {one} {quote(names[0])} is"
            )
            yield Diagnostic("warning", "unused-definition", f"{subject} never used", tree.span(table[names[0]]))
