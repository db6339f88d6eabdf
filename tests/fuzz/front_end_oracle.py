"""What must hold for any text: it compiles to a sound specification, or is refused with one of pepaqn's errors."""

import json
import math

from pepaqn.analysis.queries import check_expressions
from pepaqn.errors import PepaqnError
from pepaqn.language import parse, source_from_text
from pepaqn.limits import Limits
from pepaqn.questions.evaluation import ExpressionEvaluator
from pepaqn.questions.expression import parse_expression
from pepaqn.system.expansion.compiler import compile_model, parameter_value
from pepaqn.system.expansion.overrides import parameter_names
from pepaqn.system.instance import Instance
from pepaqn.system.rates.formula import is_formula
from pepaqn.system.tree import leaves

LIMITS = Limits(nesting=60, range_length=200, steps=20_000, local_states=200, components=200)

_WORDS = r"""
( ) [ ] { } < > <> <*> || && ! , ; : . .. = := == != <= + - * / ^ # % // /* */ {- -} " ' ⊤ \top _ T
infty tau Stop sum par in if then else and or not measure station servers speed min mod log sqrt
P Q Q(k) a a(k) r f(k) k mu 0 1 2.5 1e308 1e-320 9e15 immediate 甲 throughput total query open fcfs
"""
WORDS = [*_WORDS.split(), "\n", " "]

SEEDS = [
    "r = 2; %s = 1;\n#P = (a, r).(b, s).P + (c, 2 * infty).Stop; Q = (c, 1).Q; (P[2][a] <c> Q) / {b}",
    "n = 2; mu = [3, 4]; Q(k, j) = [j < n] (a(k), T).Q(k, j + 1) + [j > 0] (s, mu(k)).Q(k, j - 1);\n"
    "S = sum(k in 1..n: (a(k), if #Q(k, 0) > 0 then 1 else mu(#S)).S);\n"
    "measure m = sum(k in 1..n, j in 1..n: j * #Q(k, j));\npar<s>(k in 1..n: Q(k, 0)) <a> S",
    "f(k) = if k < 2 then 1 else f(k - 1) + sqrt(k);\n"
    "station a speed f; station b(k) servers k; station c speed [1, 2];\n"
    "P = (a, 1).(b(2), #P).(c, 1).P / {a}; Both = P[3] <*> P[0]; Both || Both",
    "f(k) = total(Q(k, j): j); Q(k, j) = [j < 2] (a(k), 1 + f(k)).Q(k, j + 1); measure m = total(Q(_, 1): f(1));\n"
    "query q = mean(passage({a(1), a(2)}, a, Q(1, 0))) + throughput(a); Q(1, 0) || Q(2, 0)",
    '"my r" = 1; "a b" = if "a b" > 0 then ("x", "my r")."a b" else (y, infty 2).Stop; V = [2]; "a b"[V, {x}]',
]


def exercise(text):
    """Compile `text`, and return the specification, or None if it is refused. What follows a `@` is a value."""
    model, _, value = text.partition("@")
    try:
        tree = parse(source_from_text(model, "fuzzed", LIMITS), LIMITS)
        names = parameter_names(tree)[:1] if value else []
        specification = compile_model(tree, dict.fromkeys(names, value), LIMITS)
        _check(specification)
        if value:
            instance, expression = Instance(tree.source, tree, {}, LIMITS), parse_expression(value)
            check_expressions(instance, [expression])
            assert not math.isnan(ExpressionEvaluator(instance, {}).result(expression) or 0.0)
            assert all(math.isfinite(parameter_value(tree, {}, name, LIMITS)) for name in names)
    except PepaqnError as error:
        assert str(error)
        _check_diagnostics(error.diagnostics)
        return None
    return specification


def _check(specification):
    _check_diagnostics(specification.warnings)
    behaviours = {}
    for automaton in {leaf.automaton for leaf in leaves(specification.root)}:
        assert len(set(automaton.states)) == len(automaton.states) == len(automaton.activities)
        for name, activities in zip(automaton.states, automaton.activities, strict=True):
            behaviour = [(each.action, automaton.states[each.target], each.rate, each.passive) for each in activities]
            assert behaviours.setdefault(name, behaviour) == behaviour
            assert all(is_formula(each.rate) or 0 < each.rate < math.inf for each in activities)
    assert all(is_formula(value) or math.isfinite(value) for value in specification.measures.values())


def _check_diagnostics(diagnostics):
    for diagnostic in diagnostics:
        str(diagnostic).encode()
        json.dumps(diagnostic.to_dict())
        span = diagnostic.span
        assert span is None or 0 <= span.start <= span.end <= len(span.source.text)
