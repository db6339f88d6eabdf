"""What a name stands for, in Markdown."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from pepaqn.diagnostics import counted, listing
from pepaqn.editor import glossary
from pepaqn.editor.document import LIMITS, Clause, Document
from pepaqn.editor.survey import ModelSurvey
from pepaqn.editor.symbols import Symbol
from pepaqn.errors import PepaqnError
from pepaqn.language import syntax
from pepaqn.language.builder import Parsed
from pepaqn.language.checks import check
from pepaqn.language.faults import Faults, deep_work, quote
from pepaqn.system.expansion.arithmetic import show
from pepaqn.system.expansion.compiler import parameter_value

_QUICK = replace(LIMITS, steps=50_000)
_MOST_LINES, _MOST_NAMES, _LONGEST_LINE = 12, 12, 200


def describe(document: Document, symbol: Symbol, survey: ModelSurvey | None) -> str:
    """`survey` is that of this very text, if there is one yet. Without it, the model is described as it is written."""
    if symbol.kind == "action":
        paragraphs = list(_action(document, symbol, survey))
    elif symbol.kind == "index":
        line, _ = document.source.position(symbol.binder)
        paragraphs = [f"The index {quote(symbol.name)}, from line {line}."]
    elif symbol.kind == "built-in":
        return _word(symbol.name)
    elif clause := document.definitions.get(symbol):
        paragraphs = [_excerpt(document, clause)]
        if symbol.kind == "number":
            paragraphs += _value(document, symbol)
        elif symbol.kind == "process":
            paragraphs += _local_states(document, symbol, survey)
    else:
        paragraphs = []
    return "\n\n".join(paragraphs)


def describe_keyword(document: Document, offset: int) -> str:
    """Empty unless a word of the language is at the offset."""
    if clause := document.clause_at(offset):
        for token in document.scanner.words(clause.start, clause.end):
            if token.start_pos <= offset < token.end_pos:
                return _word("infty" if token.type == "TOP" else token.value)
    return ""


def _word(word: str) -> str:
    entry = glossary.WORDS.get("infty" if word in syntax.PASSIVE_NAMES else word)
    return f"```pepa\n{entry[0]}\n```\n\n{entry[1]}" if entry else ""


def _names(names: Iterable[str]) -> str:
    return listing(map(quote, dict.fromkeys(names)), _MOST_NAMES)


def _excerpt(document: Document, clause: Clause) -> str:
    """A statement, with the comment that ends its line."""
    rest = document.text[clause.end : clause.end + _LONGEST_LINE].partition("\n")[0]
    text = document.text[clause.start : clause.end] + (rest if rest.lstrip().startswith(("//", "%")) else "")
    lines = [line if len(line) <= _LONGEST_LINE else line[:_LONGEST_LINE] + " ..." for line in text.split("\n")]
    if len(lines) > _MOST_LINES:
        lines[_MOST_LINES:] = ["..."]
    return "\n".join(["```pepa", *lines, "```"])


def _reachable(document: Document, first: Symbol, kinds: tuple[str, ...]) -> Iterator[Clause]:
    """The definitions of these kinds to which one leads, starting with its own."""
    seen, waiting = {first}, [first]
    for symbol in waiting:
        if clause := document.definitions.get(symbol):
            yield clause
            for found in document.names_in(clause):
                if found.symbol.kind in kinds and found.role != "count" and found.symbol not in seen:
                    seen.add(found.symbol)
                    waiting.append(found.symbol)


def _value(document: Document, symbol: Symbol) -> Iterator[str]:
    """A number is worked out from the definitions that it needs, so a fault elsewhere does not hide its value."""
    needed = list(_reachable(document, symbol, ("number", "measure")))
    uses = [found.symbol for clause in needed for found in document.names_in(clause)]
    if any(used.kind == "process" or used == Symbol("built-in", syntax.THROUGHPUT) for used in uses):
        yield "Its value depends on the state."
        return
    numbers = [(clause.head, clause.body[0]) for clause in needed if clause.head and clause.body]
    arity, body = document.namespace.arities["number"][symbol.name], needed[0].body
    is_list = bool(body) and isinstance(body[0], syntax.Entries)
    if len(numbers) < len(needed) or (arity and not is_list):
        return
    try:
        with deep_work(_QUICK), Faults() as faults:
            parsed = Parsed(document.source, numbers, systems=[syntax.Reference(0, 0, syntax.STOP)])
            tree = check(parsed, set(), faults, _QUICK)
        if isinstance(body[0], syntax.Entries):
            count = len(body[0].entries)
            keys = [f"{symbol.name}({at + 1})" for at in range(min(count, _MOST_NAMES))]
            values = [show(parameter_value(tree, {}, key, _QUICK)) for key in keys]
            yield f"Values: {', '.join(values)}{', ...' if count > len(values) else ''}"
        else:
            yield f"Value: {show(parameter_value(tree, {}, symbol.name, _QUICK))}"
    except PepaqnError:
        return


def _local_states(document: Document, symbol: Symbol, survey: ModelSurvey | None) -> Iterator[str]:
    if survey and symbol.name in survey.components:
        yield f"Components: {_names(survey.components[symbol.name])}."
    elif survey and symbol.name in survey.local_states:
        for states in survey.local_states[symbol.name][:3]:
            names = ", ".join(map(quote, states.first))
            if states.unbounded or states.size > len(states.first):
                names += ", ..."
            count = "unboundedly many local states" if states.unbounded else counted(states.size, "local state")
            yield f"The component {quote(states.first[0])} has {count}: {names}"
        if (others := len(survey.local_states[symbol.name]) - 3) > 0:
            yield f"It is also in {counted(others, 'more component')}."
    else:
        heads = [clause.head for clause in _reachable(document, symbol, ("process",)) if clause.head]
        yield f"Leads to {_names(document.text[head.start : head.end] for head in heads)}."


def _action(document: Document, symbol: Symbol, survey: ModelSurvey | None) -> Iterator[str]:
    places: dict[str, list[Clause]] = {}
    for clause, found in document.mentions(symbol.name):
        if found.symbol == symbol:
            places.setdefault(found.role, []).append(clause)
    yield f"The action {quote(symbol.name)}"
    yield from (_excerpt(document, clause) for clause in places.get("declaration", [])[:3])
    for role, words in (("activity", "Offered by"), ("passive activity", "Offered passively by")):
        if role in places:
            yield f"{words} {_names(each.head.name if each.head else 'the system' for each in places[role])}."
    if survey and symbol.name in survey.sharing:
        groups = survey.sharing[symbol.name]
        for sides in groups[:_MOST_NAMES]:
            if len(sides) == 1:
                yield f"Shared among the copies of {_names(sides[0])}."
            else:
                yield f"Shared between {listing(map(_side, sides))}."
        if not groups:
            yield "No components share it."
    elif "cooperation" in places:
        lines = dict.fromkeys(str(document.source.position(each.start)[0]) for each in places["cooperation"])
        yield f"In a cooperation set of the statement on line {listing(lines)}."
    if "hiding" in places:
        yield f"Hidden in {_names(each.head.name if each.head else 'the system' for each in places['hiding'])}."


def _side(components: tuple[str, ...]) -> str:
    return quote(components[0]) if len(components) == 1 else f"({listing(map(quote, components), 4)})"
