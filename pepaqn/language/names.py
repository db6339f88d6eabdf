"""Checks each use of a name against the definitions, and notes what each definition uses."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from pepaqn.diagnostics import Diagnostic, Source, Span, counted, listing
from pepaqn.language import syntax
from pepaqn.language.faults import Faults, did_you_mean, fault, quote
from pepaqn.language.hints import how_to_define, known_mistake
from pepaqn.language.syntax import BUILT_INS, STOP, THROUGHPUT, UNBOUNDED, Definition, Reference, Term

Scope = tuple[str, ...]

NO_PRIORITIES = "action priorities are not supported"
ROUND_BRACKETS = "remove the priority; an action's index goes in round brackets, as in `a(2)`"
_IMMEDIATE_FORM = "an immediate activity is written `(a, immediate).P`, or `(a, immediate:3).P` with a weight"


@dataclass(slots=True)
class Uses:
    """`certain` are the uses that are followed whatever the parameters are: not under a prefix, guard, sum or `if`."""

    names: list[str] = field(default_factory=list)
    certain: list[Reference] = field(default_factory=list)
    counts: bool = False
    throughputs: list[Reference] = field(default_factory=list)


@dataclass
class NameChecker:
    """`excused` names have a definition with a syntax error, so nothing is known of them.

    `actions`, `indexed_actions`, `streams` and `warnings` collect what is met. The actions in `uses.throughputs` are
    left for `check_action`, once all activities have been seen.
    """

    source: Source
    numbers: Mapping[str, Definition]
    processes: Mapping[str, Definition]
    measures: Mapping[str, Definition]
    composites: Collection[str]
    faults: Faults
    excused: set[str] = field(default_factory=set)
    actions: set[str] = field(default_factory=set)
    uses: Uses = field(default_factory=Uses)
    queries: Collection[str] = ()
    indexed_actions: set[tuple[str, int]] = field(default_factory=set)
    streams: list[syntax.OpenStream] = field(default_factory=list)
    warnings: list[Diagnostic] = field(default_factory=list)

    def report(self, code: str, message: str, term: Term, hint: str | None = None) -> None:
        self.faults.add(fault(code, message, Span(self.source, term.start, term.end), hint))

    def warn(self, code: str, message: str, term: Term, hint: str) -> None:
        self.warnings.append(Diagnostic("warning", code, message, Span(self.source, term.start, term.end), hint))

    def process(self, term: Term, scope: Scope, certain: bool = True) -> None:
        """Check a process. `scope` holds the indices in force, and `certain` is as in `Uses`."""
        while isinstance(term, syntax.Prefix):
            self._action(term.action, scope)
            self._rate(term, scope)
            term, certain = term.then, False
        if isinstance(term, Reference):
            self._process_name(term, scope)
            self.uses.names.append(term.name)
            if certain:
                self.uses.certain.append(term)
        elif isinstance(term, syntax.Choice):
            for option in term.options:
                self.process(option, scope, certain)
        elif isinstance(term, syntax.Parallel):
            for part in term.parts:
                self.process(part, scope, certain)
            for actions in term.sets:
                self._action_set(actions, scope)
        elif isinstance(term, syntax.Guard):
            self.number(term.condition, scope, False)
            self.process(term.body, scope, False)
        elif isinstance(term, syntax.Summation):
            self.process(term.body, self._ranges(term.ranges, scope), False)
        elif isinstance(term, syntax.Composition):
            self._action_set(term.actions, scope)
            self.process(term.body, self._ranges(term.ranges, scope), False)
        elif isinstance(term, syntax.Hide | syntax.Array):
            self._action_set(term.actions, scope)
            if isinstance(term, syntax.Array):
                self.number(term.size, scope, False)
            self.process(term.body, scope, certain and isinstance(term, syntax.Hide))
        elif isinstance(term, syntax.OpenStream):
            if not isinstance(term.body, syntax.Prefix):
                hint = "write `open((arrive, rate).Job)`"
                self.report("syntax", "an open stream holds one activity and the process that it starts", term, hint)
            elif self._is_immediate(term.body, scope):
                self.report("syntax", "the arrivals of an open stream need a rate, and cannot be immediate", term)
            self.streams.append(term)
            self.process(term.body, scope, False)

    def number(self, term: Term, scope: Scope, certain: bool = True) -> None:
        """Check an expression, as `process` checks a process."""
        if isinstance(term, Reference):
            self.number_name(term, scope, certain)
        elif isinstance(term, syntax.Number):
            if term.value == math.inf:
                self.report("overflow", "this number is too large", term, "numbers reach up to about 1.8e308")
        elif isinstance(term, syntax.Operation):
            for operand in term.operands:
                self.number(operand, scope, certain)
                certain &= term.level not in ("and", "or")
            if term.level == "or" and self._is_written(term, "||"):
                self._check_grouping(term)
        elif isinstance(term, syntax.Unary):
            self.number(term.operand, scope, certain)
            if self.source.text[term.start] == "!" and getattr(term.operand, "level", "") in ("terms", "factors"):
                hint = "tools differ on this, so write `(!x) * y` or `!(x * y)`"
                self.report("syntax", "it is not clear how far this `!` reaches", term, hint)
        elif isinstance(term, syntax.Count):
            self._count(term.state, scope)
        elif isinstance(term, syntax.Conditional):
            self.number(term.condition, scope, certain)
            self._numbers([term.yes, term.no], scope)
        elif isinstance(term, syntax.Summation):
            self.number(term.body, self._ranges(term.ranges, scope), False)
        elif isinstance(term, syntax.Entries):
            self._numbers(term.entries, scope)
        elif isinstance(term, syntax.Total):
            self._total(term, scope)
        elif isinstance(term, syntax.ActionSet):
            hint = "it belongs in a question, as in `passage({a, b}, c)`; a list of numbers is written `[1, 2]`"
            self.report("syntax", "a set of actions is not a number", term, hint)

    def number_name(self, term: Reference, scope: Scope, certain: bool) -> None:
        name = term.name
        if name in scope and not term.arguments:
            return
        if name in self.processes and name not in self.numbers:
            return self._count(term, scope)
        if is_throughput(term, self.numbers):
            return self._throughput(term, scope)
        for argument in term.arguments:
            self.number(argument, scope, certain)
        definition = self.numbers.get(name) or self.measures.get(name)
        if term.arguments and name in BUILT_INS and not (definition and arity(definition)):
            fewest, most = BUILT_INS[name]
            if not fewest <= len(term.arguments) <= most:
                message = f"{quote(name)} takes {counted(fewest, 'argument')}, not {len(term.arguments)}"
                self.report("index-count", message, term)
        elif definition:
            self._check_arity(term, definition)
            self.uses.names.append(name)
            if certain and not term.arguments:
                self.uses.certain.append(term)
        elif name == syntax.IMMEDIATE and name not in self.excused:
            self.report("syntax", "`immediate` is not a number", term, _IMMEDIATE_FORM)
        elif name == STOP:
            self._count(term, scope)
        elif name in self.queries:
            hint = "a query is an answer about the whole model; for a function of the state, define a number"
            self.report("undefined-name", f"{quote(name)} is a query, which only other queries can use", term, hint)
        elif name not in self.excused and (name != UNBOUNDED or term.arguments):
            self.undefined_number(term, scope)

    def check_action(self, action: Reference) -> None:
        """Report an action that no activity has."""
        if action.name not in self.actions and action.name != "tau":
            known = sorted(self.actions)
            hint = did_you_mean(action.name, known) or f"its actions are {listing(known) or 'none'}"
            self.report("undefined-name", f"the model has no action {quote(action.name)}", action, hint)

    def _check_grouping(self, disjunction: syntax.Operation) -> None:
        for term in disjunction.operands:
            if isinstance(term, syntax.Operation) and term.level == "and" and self._is_written(term, "&&"):
                message = "`&&` binds tighter than `||` here, but ipc reads them the other way round"
                hint = (
                    "say which is meant with brackets: `(x && y) || z` is what is solved, and ipc's is `x && (y || z)`"
                )
                return self.warn("ambiguous-logic", message, disjunction, hint)

    def _is_written(self, term: syntax.Operation, operator: str) -> bool:
        """Whether an operator is spelt so in the text, and not as a word."""
        return any(operator in self.source.text[left.end : right.start] for left, right in pairwise(term.operands))

    def _throughput(self, term: Reference, scope: Scope) -> None:
        action, *others = term.arguments
        if THROUGHPUT in self.excused:
            return
        if others or not isinstance(action, Reference):
            hint = "write `throughput(serve)` or `throughput(serve(2))`, and add throughputs with `+`"
            return self.report("syntax", "`throughput` takes the name of one action", term, hint)
        self._numbers(action.arguments, scope)
        self.uses.counts = True
        self.uses.throughputs.append(action)

    def _total(self, term: syntax.Total, scope: Scope) -> None:
        bound = syntax.bound_by(term.pattern, scope)
        for name in [name for name in bound if name in self.numbers and name not in syntax.names_in(term.body)]:
            message = f"{quote(name)} stands for any index here, not for the number of that name"
            hint = f"to match the number, write `({name})`; to match any index, write `_`"
            self.warn("shadowed-number", message, term.pattern.arguments[bound[name]], hint)
        self._count(term.pattern, (*scope, *bound))
        self.number(term.body, (*scope, *bound), False)

    def undefined_number(self, term: Reference, scope: Scope) -> None:
        name = term.name
        known = [*scope, *self.numbers, *self.measures, *(BUILT_INS if term.arguments else ["infty", UNBOUNDED])]
        hint = known_mistake(term) or did_you_mean(name, [*self.processes, *known] if name[0].isupper() else known)
        if name in scope:
            hint = f"{quote(name)} is an index here; to multiply, write `*`"
        self.excused.add(name)
        self.report("undefined-name", f"{quote(name)} is not defined", term, hint or how_to_define(term, False))

    def _numbers(self, terms: Sequence[Term], scope: Scope) -> None:
        for term in terms:
            self.number(term, scope, False)

    def _ranges(self, ranges: list[syntax.Range], scope: Scope) -> Scope:
        for each in ranges:
            self._numbers([each.low, each.high], scope)
            if each.variable in syntax.PASSIVE_NAMES:
                self.report("reserved-name", f"`{each.variable}` is the passive rate, and cannot be an index", each)
            scope = scope if each.variable in scope else (*scope, each.variable)
        return scope

    def _action(self, term: Term, scope: Scope) -> None:
        if isinstance(term, Reference):
            self.actions.add(term.name)
            if term.arguments:
                self.indexed_actions.add((term.name, len(term.arguments)))
                self._numbers(term.arguments, scope)
        elif isinstance(term, syntax.Array):
            self.report("unsupported", NO_PRIORITIES, term, ROUND_BRACKETS)
        else:
            self.report("syntax", "an activity starts with the name of an action", term, "write `(action, rate).Next`")

    def _rate(self, term: syntax.Prefix, scope: Scope) -> None:
        if term.kind is not None and not syntax.is_immediate(term.kind):
            self.report("syntax", "only `immediate` takes a weight after a colon", term.kind, _IMMEDIATE_FORM)
        elif term.rate is None:
            if term.action.name in self.processes:
                message = f"{quote(term.action.name)} is a process, and only an activity comes before a `.`"
                self.report("syntax", message, term.action, f"write `(action, rate).Next`; {_IMMEDIATE_FORM}")
        elif term.kind or not self._is_immediate(term, scope):
            self.number(term.rate, scope, False)

    def _is_immediate(self, term: syntax.Prefix, scope: Scope) -> bool:
        defined = scope, self.numbers, self.processes, self.measures
        return term.rate is None or term.kind is not None or syntax.is_immediate(term.rate, *defined)

    def _action_set(self, actions: syntax.ActionSet, scope: Scope) -> None:
        for action in actions.actions:
            self._numbers(action.arguments, scope)

    def _count(self, term: Reference, scope: Scope) -> None:
        self.uses.counts = True
        self._process_name(term, scope)
        if term.name in self.composites:
            message = f"{quote(term.name)} is made of components, so it is not a local state that can be counted"
            self.report("bad-count", message, term, "count a state of one of its components")

    def _process_name(self, term: Reference, scope: Scope) -> None:
        name = term.name
        if term.arguments:
            self._numbers(term.arguments, scope)
        if definition := self.processes.get(name):
            self._check_arity(term, definition)
        elif name not in self.excused and (name != STOP or term.arguments):
            hint = did_you_mean(name, [*self.processes, STOP])
            self.excused.add(name)
            if name in self.numbers or name in scope:
                message = f"{quote(name)} is a number, but a process belongs here"
                self.report("not-a-process", message, term, hint or "the name of a process starts with a capital")
                return
            if name[0].islower():
                hint = "; ".join(filter(None, ["the name of a process starts with a capital", hint]))
            self.undefined_process(term, hint)

    def undefined_process(self, term: Reference, hint: str | None) -> None:
        hint = hint or how_to_define(term, True)
        self.report("undefined-name", f"the process {quote(term.name)} is not defined", term, hint)

    def _check_arity(self, term: Reference, definition: Definition) -> None:
        wanted, given = arity(definition), len(term.arguments)
        if wanted != given:
            takes = {0: "no index", 1: "1 index"}.get(wanted, f"{wanted} indices")
            form = f"{term.name}({', '.join(definition.parameters) or 'i'})" if wanted else term.name
            message = f"{quote(term.name)} takes {takes}, but has {given or 'none'} here"
            self.report("index-count", message, term, f"write it as {quote(form)}")


def is_throughput(term: Reference, numbers: Mapping[str, Definition]) -> bool:
    """Whether a term is `throughput(...)`, and the model has no function or list of that name."""
    if term.name != THROUGHPUT or not term.arguments:
        return False
    return not (THROUGHPUT in numbers and arity(numbers[THROUGHPUT]))


def arity(definition: Definition) -> int:
    """How many indices a use of the definition takes."""
    return len(definition.parameters) + isinstance(definition.body, syntax.Entries)
