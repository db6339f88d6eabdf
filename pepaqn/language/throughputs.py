"""A throughput follows from the rates, so a model's behaviour may not depend on one."""

from collections.abc import Collection

from pepaqn.diagnostics import Span
from pepaqn.errors import ModelError
from pepaqn.language.faults import Faults, fault, quote
from pepaqn.language.model_tree import ModelTree
from pepaqn.language.names import NameChecker, Scope, is_throughput
from pepaqn.language.syntax import Reference


class ThroughputFinder(NameChecker):
    """Reports each throughput that it meets, and each of the `dependent` numbers, which use one. Nothing else."""

    def __init__(self, tree: ModelTree, dependent: Collection[str], faults: Faults) -> None:
        super().__init__(tree.source, tree.numbers, tree.processes, tree.measures, tree.composites, faults)
        self.dependent = dependent

    def report(self, *_: object) -> None:
        pass

    def number_name(self, term: Reference, scope: Scope, certain: bool) -> None:
        is_index = term.name in scope and not term.arguments
        if is_throughput(term, self.numbers) or (term.name in self.dependent and not is_index):
            self.faults.add(throughput_fault(Span(self.source, term.start, term.end)))
        else:
            super().number_name(term, scope, certain)


def throughput_fault(span: Span) -> ModelError:
    """The error for a throughput, or a number that uses one, in a place that decides the model's behaviour."""
    message = f"a rate, guard, index or size cannot depend on a throughput, as {quote(span.text)} does"
    return fault("bad-count", message, span, "a throughput follows from the rates: use it in a measure or a query")
