"""The left-hand sides of definitions: each name is new, in the right case, and has names for its indices."""

from collections.abc import Mapping

from pepaqn.diagnostics import Source, Span
from pepaqn.language import syntax
from pepaqn.language.faults import Faults, fault, quote
from pepaqn.language.syntax import BUILT_INS, Definition, Reference, Term


def definition_table(
    statements: list[tuple[Reference, Term]], others: Mapping[str, Definition], source: Source, faults: Faults
) -> dict[str, Definition]:
    """The definitions by name. One that repeats a name, its own kind's or one of `others`, is added to `faults`."""
    table: dict[str, Definition] = {}
    for head, body in statements:
        name, span = head.name, Span(source, head.start, head.end)
        parameters = _parameters(head, source, faults) if head.arguments else ()
        if earlier := table.get(name) or others.get(name):
            first = (("its first definition is here", Span(source, earlier.start, earlier.end)),)
            hint = "remove or rename one of them"
            faults.add(fault("double-definition", f"{quote(name)} is defined twice", span, hint, related=first))
            continue
        if span.text in ("infty", "_"):
            faults.add(fault("reserved-name", f"`{name}` is the passive rate, and cannot be defined", span))
        if parameters and isinstance(body, syntax.Entries):
            faults.add(fault("syntax", "a list takes no parameters", span, f"write `{name} = [...];`"))
        table[name] = Definition(head.start, head.end, name, parameters, body)
    return table


def numbers_with_capitals(processes: Mapping[str, Definition], numbers: Mapping[str, Definition]) -> list[str]:
    """The definitions such as `R = r + s;`, which read as processes but hold only numbers."""

    def is_number(term: Term) -> bool:
        if isinstance(term, syntax.Choice):
            return all(isinstance(option, Reference) and is_number(option) for option in term.options)
        if not isinstance(term, Reference) or term.name in processes:
            return False
        return term.name in numbers or (term.name in BUILT_INS and bool(term.arguments))

    return [name for name, definition in processes.items() if name[0].isupper() and is_number(definition.body)]


def _parameters(head: Reference, source: Source, faults: Faults) -> tuple[str, ...]:
    names: dict[str, None] = {}
    for position, argument in enumerate(head.arguments):
        span = Span(source, argument.start, argument.end)
        if isinstance(argument, Reference) and not argument.arguments and argument.name not in names:
            names[argument.name] = None
            continue
        message = f"each index of a definition needs a name of its own, which {quote(span.text)} is not"
        hint = "define all cases at once: with guards such as `[j == 0]` in a process, with `if` or a list in a number"
        faults.add(fault("bad-parameter", message, span, hint))
        names[f"index {position}"] = None
    return tuple(names)
