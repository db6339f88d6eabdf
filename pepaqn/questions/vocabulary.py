"""The words of questions, and the checks on an expression that need no values."""

from dataclasses import dataclass
from typing import NamedTuple

from pepaqn.diagnostics import Source, counted, listing
from pepaqn.language import ModelTree, syntax
from pepaqn.language.checks import cycle_fault
from pepaqn.language.faults import Faults, did_you_mean, quote
from pepaqn.language.names import NameChecker, Scope, Uses, arity
from pepaqn.language.syntax import BUILT_INS, THROUGHPUT, UNBOUNDED, Reference, Term

_MOST_LISTED = 20


class Signature(NamedTuple):
    fewest: int
    most: int
    example: str


STATISTICS = {
    "mean": Signature(1, 1, "mean(#Busy)"),
    "variance": Signature(1, 1, "variance(#Busy)"),
    "quantile": Signature(2, 2, "quantile(time_to(#Lost > 0), 0.95)"),
    "probability": Signature(1, 1, "probability(#Busy >= 2)"),
}
QUANTITIES = {
    "at": Signature(2, 2, "at(10, #Busy)"),
    "time_to": Signature(1, 3, "time_to(#Lost > 0)"),
    "accumulated": Signature(2, 2, "accumulated(#Down, 720)"),
    "passage": Signature(1, 3, "passage(request, reply, User)"),
}
COLUMNS = {name: Signature(1, 1, f"{name}(cpu)") for name in ("utilisation", "queue_length", "response_time")}
_WORDS = STATISTICS | QUANTITIES | COLUMNS


def word_of(term: Reference, tree: ModelTree) -> str | None:
    """The word of questions that a term calls, unless the model has given the name a meaning of its own."""
    definition = tree.numbers.get(term.name)
    is_own = term.name in tree.processes or (definition is not None and arity(definition) > 0)
    return term.name if term.name in _WORDS and term.arguments and not is_own else None


def check_names(tree: ModelTree, source: Source, term: Term) -> None:
    """Raise a `ModelError` for each fault of names or form in the term, and in the queries that it uses."""
    with Faults() as faults:
        _Checker(source, tree.numbers, tree.processes, tree.measures, tree.composites, faults).check(tree, term)


@dataclass
class _Checker(NameChecker):
    def check(self, tree: ModelTree, term: Term) -> None:
        self.tree, self.actions = tree, set(tree.actions)
        self._within_statistic = False
        self._active: list[str] = []
        self._checked: set[str] = set()
        self.number(term, ())

    def number_name(self, term: Reference, scope: Scope, certain: bool) -> None:
        if term.name in scope and not term.arguments:
            return
        if word := word_of(term, self.tree):
            self._word(word, term, scope)
        elif term.name in self.tree.queries:
            self._query(term)
        else:
            super().number_name(term, scope, certain)
            self.uses.counts |= term.name in self.tree.counting or term.name in self.measures
            while self.uses.throughputs:
                self.check_action(self.uses.throughputs.pop())

    def _query(self, term: Reference) -> None:
        name = term.name
        if term.arguments:
            self.report("index-count", f"the query {quote(name)} takes no index", term)
        elif name in self._active:
            self.faults.add(cycle_fault(self.tree, name, [*self._active, name], self.tree.span(term)))
        elif name not in self._checked:
            self._active.append(name)
            source, self.source = self.source, self.tree.source
            self._is_random(self.tree.queries[name].body, (), within_statistic=False)
            self.source = source
            self._checked.add(self._active.pop())

    def _is_random(self, term: Term, scope: Scope, within_statistic: bool) -> bool:
        """Check the term, and tell whether it depends on the state or the path."""
        outer = self.uses, self._within_statistic
        self.uses, self._within_statistic = Uses(), within_statistic
        self.number(term, scope, False)
        found = self.uses.counts
        self.uses, self._within_statistic = outer
        return found

    def _word(self, word: str, term: Reference, scope: Scope) -> None:
        fewest, most, example = _WORDS[word]
        if not fewest <= len(term.arguments) <= most:
            count = f"{fewest} to {most} arguments" if fewest < most else counted(most, "argument")
            message = f"{quote(word)} takes {count}, not {len(term.arguments)}"
            self.report("index-count", message, term, f"write it as in `{example}`")
        elif word in STATISTICS:
            self._statistic(word, term, scope)
        elif word in COLUMNS:
            self._named(term.arguments[0], scope, "a station", example)
        else:
            self._quantity(word, term, scope)

    def _statistic(self, word: str, term: Reference, scope: Scope) -> None:
        subject, *levels = term.arguments
        errors = len(self.faults.found)
        if not self._is_random(subject, scope, within_statistic=True) and len(self.faults.found) == errors:
            hint = "a statistic takes a function of counts, `at`, `time_to`, `accumulated` or `passage`"
            self.report("not-random", f"this is a plain number, so it has no {word}", subject, hint)
        for level in levels:
            self._is_random(level, scope, within_statistic=False)

    def _quantity(self, word: str, term: Reference, scope: Scope) -> None:
        if not self._within_statistic:
            hint = f"ask for a statistic of it, as in `mean({self.source.text[term.start : term.end]})`"
            self.report("needs-statistic", f"{quote(word)} gives a random quantity, not a number", term, hint)
        self.uses.counts = True
        if word != "passage":
            for argument in term.arguments:
                self._is_random(argument, scope, within_statistic=True)
            return
        for argument in term.arguments[:2]:
            for action in argument.actions if isinstance(argument, syntax.ActionSet) else [argument]:
                if reference := self._named(action, scope, "an action", QUANTITIES[word].example):
                    self.check_action(reference)
        for tag in term.arguments[2:]:
            reference = self._named(tag, scope, "a process", QUANTITIES[word].example)
            if reference and reference.name not in self.processes:
                self.undefined_process(reference, did_you_mean(reference.name, list(self.processes)))

    def _named(self, term: Term, scope: Scope, what: str, example: str) -> Reference | None:
        if not isinstance(term, Reference):
            self.report("syntax", f"the name of {what} belongs here", term, f"write it as in `{example}`")
            return None
        for index in term.arguments:
            self._is_random(index, scope, within_statistic=False)
        return term

    def undefined_number(self, term: Reference, scope: Scope) -> None:
        known = [*self.tree.queries, *self.measures, *self.numbers]
        callable_names = [*_WORDS, *BUILT_INS, THROUGHPUT] if term.arguments else [UNBOUNDED]
        hint = did_you_mean(term.name, [*scope, *known, *self.processes, *callable_names])
        if term.name in self.actions:
            hint = f"for the action's throughput, write `throughput({term.name})`"
        valid = listing([*known, "#State", "throughput(action)"][-_MOST_LISTED:], _MOST_LISTED)
        self.report("undefined-name", f"{quote(term.name)} is not defined; there are {valid}", term, hint)

    def undefined_process(self, term: Reference, hint: str | None) -> None:
        states = listing([name for name in self.processes if name not in self.composites], _MOST_LISTED)
        self.report("undefined-name", f"the model has no state {quote(term.name)}; it has {states}", term, hint)
