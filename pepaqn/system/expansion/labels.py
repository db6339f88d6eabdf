"""Names for the local states that have none, such as the `(c, t).P` of `(b, s).(c, t).P`.

A name is the term itself in standard spelling, with the values of its indices filled in. Equal terms so are one
state, and no name depends on the value of a rate. A long name is cut short and ends in a digest of the rest.
"""

from contextlib import suppress
from hashlib import blake2b

from pepaqn.errors import ModelError
from pepaqn.language import syntax
from pepaqn.language.syntax import Reference, Term
from pepaqn.system.expansion.evaluator import Evaluator, Indices

_LONGEST = 100
_KEPT = 60


class Labeller:
    def __init__(self, evaluator: Evaluator) -> None:
        self.evaluator = evaluator
        self._known: dict[tuple[Term, tuple[object, ...]], str] = {}

    def label(self, term: Term, indices: Indices, sure: bool = True) -> str:
        """`sure` says that no guard or sum stands before the term, so that its indices can be worked out."""
        values = (sure, *indices.items())
        chain: list[syntax.Prefix] = []
        while isinstance(term, syntax.Prefix) and (term, values) not in self._known:
            chain.append(term)
            term = term.then
        text = self._known.get((term, values)) or shortened(self._process(term, indices, sure))
        if isinstance(term, syntax.Choice):
            text = f"({text})" if chain else text
        for prefix in reversed(chain):
            activity = self._name(prefix.action, indices, sure)
            if prefix.rate is not None:
                activity = f"({activity}, {'immediate:' if prefix.kind else ''}{self._number(prefix.rate, indices)})"
            text = self._known[prefix, values] = shortened(f"{activity}.{text}")
        return text

    def _process(self, term: Term, indices: Indices, sure: bool) -> str:
        if isinstance(term, Reference):
            return self._name(term, indices, sure)
        if isinstance(term, syntax.Choice):
            return " + ".join([self.label(option, indices, sure) for option in term.options])
        if isinstance(term, syntax.Guard):
            return f"[{self._number(term.condition, indices)}] ({self.label(term.body, indices, False)})"
        if isinstance(term, syntax.Summation):
            ranges, inner = self._ranges(term.ranges, indices)
            return f"sum({ranges}: {self.label(term.body, inner, False)})"
        if isinstance(term, syntax.Hide):
            hidden = ", ".join([self._name(action, indices, sure) for action in term.actions.actions])
            return f"({self.label(term.body, indices, sure)})/{{{'*' if term.actions.wildcard else hidden}}}"
        # A cooperation here is an error, which is reported if the state is ever reached.
        return self.evaluator.span(term).text

    def _name(self, term: Reference, indices: Indices, sure: bool) -> str:
        self.evaluator.spend(4, term)
        if sure:
            with suppress(ModelError):
                return self._quoted(term) + self.evaluator.expanded(term, indices)[len(term.name) :]
        return self._call(term, indices)

    def _quoted(self, term: Reference) -> str:
        is_plain = term.name.replace("'", "").isidentifier() and term.name != "infty"
        return term.name if is_plain else f'"{term.name}"'

    def _call(self, term: Reference, indices: Indices) -> str:
        arguments = ",".join([self._number(argument, indices) for argument in term.arguments])
        return self._quoted(term) + (f"({arguments})" if arguments else "")

    def _ranges(self, ranges: list[syntax.Range], indices: Indices) -> tuple[str, Indices]:
        texts = []
        for each in ranges:
            texts.append(f"{each.variable} in {self._number(each.low, indices)}..{self._number(each.high, indices)}")
            indices = {name: value for name, value in indices.items() if name != each.variable}
        return ", ".join(texts), indices

    def _number(self, term: Term, indices: Indices) -> str:
        self.evaluator.spend(2, term)
        if isinstance(term, Reference):
            if term.name not in indices or term.arguments:
                return self._call(term, indices)
            text = repr(indices[term.name]).removesuffix(".0")
            return f"({text})" if text[0] == "-" else text
        if isinstance(term, syntax.Number):
            return repr(term.value).removesuffix(".0")
        if isinstance(term, syntax.Count):
            return "#" + self._call(term.state, indices)
        if isinstance(term, syntax.Operation):
            texts = [self._number(operand, indices) for operand in term.operands]
            rest = [f" {operator} {text}" for operator, text in zip(term.operators, texts[1:], strict=True)]
            return shortened(texts[0] + "".join(rest))
        if isinstance(term, syntax.Unary):
            text = self._number(term.operand, indices)
            return shortened({"(": f"({text})", "not": f"not {text}"}.get(term.operator, term.operator + text))
        if isinstance(term, syntax.Conditional):
            condition, yes, no = [self._number(each, indices) for each in (term.condition, term.yes, term.no)]
            return shortened(f"if {condition} then {yes} else {no}")
        if isinstance(term, syntax.Summation):
            ranges, inner = self._ranges(term.ranges, indices)
            return shortened(f"sum({ranges}: {self._number(term.body, inner)})")
        if isinstance(term, syntax.Total):
            return shortened(f"total({self._call(term.pattern, indices)}: {self._number(term.body, indices)})")
        return "infty"


def shortened(text: str) -> str:
    if len(text) <= _LONGEST:
        return text
    return f"{text[:_KEPT]}...{blake2b(text.encode(), digest_size=8).hexdigest()}"
