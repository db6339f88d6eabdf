"""Values that the user gives in place of a model's own: `n=8`, `q(2)=0.5`, `mu=[12, 10]`."""

import math
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np

from pepaqn.diagnostics import Source, listing
from pepaqn.errors import ModelError, UsageError
from pepaqn.language import ModelTree, source_from_text, syntax
from pepaqn.language.faults import Faults, did_you_mean, quote
from pepaqn.language.names import NameChecker, arity
from pepaqn.language.parser import parse_value
from pepaqn.language.scanner import plain_name
from pepaqn.limits import Limits
from pepaqn.system.names import indexed_name
from pepaqn.system.rates import decimals

Overrides: TypeAlias = Mapping[str, float | Sequence[float] | str]
Key: TypeAlias = tuple[str, tuple[int, ...]]

_INDEXED = re.compile(r"(.*)\(((?:\s*[-+]?[0-9]{1,15}\s*,)*\s*[-+]?[0-9]{1,15}\s*)\)", re.DOTALL)
_MOST_LISTED = 40


@dataclass(frozen=True)
class Override:
    """A value as a term, with the text that it came from."""

    source: Source
    body: syntax.Term


def parameter_names(tree: ModelTree) -> list[str]:
    """The numbers, functions and lists that do not depend on counts, in the order of their definitions."""
    return [name for name in tree.numbers if name not in tree.counting]


def canonical_key(key: str) -> str:
    """One spelling for each parameter: `q( 2 )` becomes `q(2)`."""
    return indexed_name(*_split(key))


def resolve_key(tree: ModelTree, key: str) -> Key:
    """The name and the indices in `key`, or a `UsageError` if the model has no such parameter."""
    name, indices = (key, ()) if key in tree.numbers else _split(key)
    if name not in tree.numbers:
        names = parameter_names(tree)
        known = f"its parameters are {listing(names, _MOST_LISTED)}" if names else "it has none"
        near = did_you_mean(name, names)
        if name.partition("(")[0].strip() in tree.numbers:
            near = "an index is a whole number in round brackets, as in `q(2)`"
        raise UsageError(f"the model has no parameter {quote(name)}; {known}" + (f"\n  hint: {near}" if near else ""))
    wanted = arity(tree.numbers[name])
    if indices and len(indices) != wanted:
        form = quote(indexed_name(name, [1] * wanted))
        raise UsageError(f"{quote(key)} has the wrong number of indices; write it as in {form}")
    return name, indices


def read_overrides(tree: ModelTree, overrides: Overrides, limits: Limits) -> dict[Key, Override]:
    table = {resolve_key(tree, key): _read_value(tree, key, value, limits) for key, value in overrides.items()}
    for (name, indices), override in table.items():
        definition, key = tree.numbers[name], quote(indexed_name(name, indices))
        if isinstance(override.body, syntax.Entries) and (indices or arity(definition) != 1):
            raise UsageError(f"{key} takes one number, not the list {override.source.text}")
        whole = table[name, ()].body if (name, ()) in table else definition.body
        if indices and isinstance(whole, syntax.Entries) and not 1 <= indices[0] <= len(whole.entries):
            raise UsageError(f"there is no {key}: the list has the indices 1 to {len(whole.entries)}")
    return table


@contextmanager
def blaming_user(tree: ModelTree) -> Iterator[None]:
    """An error in text that is not the model's, such as a value or a query, is an error of usage."""
    try:
        yield
    except ModelError as error:
        outside = [each for each in error.diagnostics if each.span and each.span.source is not tree.source]
        if outside:
            raise UsageError(*outside) from None
        raise


def _split(key: str) -> Key:
    if not isinstance(key, str):
        raise UsageError(f"the name of a parameter is a string, not {key!r}")
    key = plain_name(unicodedata.normalize("NFC", key)).strip()
    match = _INDEXED.fullmatch(key)
    name, indices = (match[1].strip(), tuple(map(int, match[2].split(",")))) if match else (key, ())
    return name[1:-1] if len(name) > 2 and name[0] == name[-1] == '"' else name, indices


def _read_value(tree: ModelTree, key: str, value: Any, limits: Limits) -> Override:
    if isinstance(value, str):
        source = source_from_text(value, f"<value of {key}>", limits)
        with blaming_user(tree), Faults() as faults:
            body = parse_value(source, limits)
            NameChecker(source, tree.numbers, tree.processes, tree.measures, tree.composites, faults).number(body, ())
        return Override(source, body)
    is_list = isinstance(value, Iterable) and getattr(value, "ndim", 1) > 0
    try:
        numbers = [_as_printed(each) for each in (value if is_list else [value])]
    except (TypeError, ValueError, OverflowError):
        numbers = []
    if not numbers or not all(number > -math.inf for number in numbers):
        raise UsageError(f"{quote(key)} needs a number or a list of them, not {quote(repr(value))}")
    source = Source(f"<value of {key}>", repr(numbers if is_list else numbers[0]))
    entries: list[syntax.Term] = [syntax.Number(0, len(source.text), number) for number in numbers]
    return Override(source, syntax.Entries(0, len(source.text), entries) if is_list else entries[0])


def _as_printed(number: Any) -> float:
    """NumPy's short floats print as 0.1 where the float of the same value does not. Fractions are kept whole."""
    if isinstance(number, Fraction):
        return decimals.from_ratio(number.numerator, number.denominator)
    if isinstance(number, Decimal):
        return decimals.as_written(str(number), float(number))
    return float(str(number) if isinstance(number, np.floating) else number)
