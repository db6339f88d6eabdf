"""Explains a syntax error in the modeller's terms, by its look or by finding a small repair that parses."""

import unicodedata

from pepaqn.diagnostics import Span
from pepaqn.errors import ModelError
from pepaqn.language.faults import fault, quote
from pepaqn.language.hints import TOTAL_FORM, wrong_case
from pepaqn.language.names import NO_PRIORITIES, ROUND_BRACKETS
from pepaqn.language.scanner import COMMENT_ENDS
from pepaqn.language.statement import CLOSERS, Statement

_ACTIVITY = "an activity is written `(action, rate).Next`, and `Stop` is the process that does nothing"
_COOPERATION = "a cooperation is written `P <a, b> Q`"
_RANGES = "ranges are written as in `sum(k in 1..n, j in 0..k: ...)`"
_STATION = "write `station a;`, `station a servers 4;` or `station a speed [1, 1.6];`"
_ORDER = "a model is definitions, each `name = ...;`, and then one system equation"
_GPEPA_ANALYSES = ("ODEs", "Simulation", "Compare", "Iterate", "Minimise")
_INSERTIONS = {
    ".": ("missing-dot", "a `.` is missing after the activity", _ACTIVITY),
    ")": ("missing-bracket", "a `)` is missing", None),
    "]": ("missing-bracket", "a `]` is missing", None),
    "}": ("missing-bracket", "a `}` is missing", None),
    "(": ("missing-bracket", "a `(` is missing", _ACTIVITY),
    "=": ("syntax", "an `=` is missing", "a definition is written `Name = ...;`"),
    ",": ("syntax", "a `,` is missing", "commas separate an action from its rate, and the items of a list"),
    "*": ("syntax", "an operator is missing", "a product is written with `*`"),
    "+": ("syntax", "an operator is missing", "write `+` for a choice, and `||` or `<...>` for a cooperation"),
    ">": ("missing-bracket", "a `>` is missing after the actions", _COOPERATION),
    "<": ("missing-bracket", "a `<` is missing before the actions", _COOPERATION),
}
_HABITS = {
    "=": "to compare, write `==`; to start a new definition, end the one before with `;`",
    "==": "a definition is written with one `=`",
    "|": "components side by side are written `P || Q`",
    "&": "write `and` or `&&`",
    "\\": "hiding is written `P / {a}`",
    "'": 'a name is quoted with double quotes: "my name"',
    '"': "a quoted name has at least one character, and ends on the same line",
    "{": "braces hold the actions of a hiding, `P / {a}`; " + _COOPERATION,
    "⋈": _COOPERATION,
    "\ufffd": "save the file as UTF-8",
}


class SyntaxFault(Statement):
    """Once the error is explained, `resume` is where parsing can go on, and `meant` is a name in its right case."""

    resume: int | None = None
    meant = ""

    def explain(self) -> ModelError:
        self.resume = self.next_start()
        found = self._wrong_case() or self._grouped_pepa() or self._by_look()
        return found or self._missing_semicolon() or self._by_insertion() or self._by_expectation()

    def _fault(self, code: str, message: str, first: int, hint: str | None, last: int | None = None) -> ModelError:
        start, end = self.tokens[first].start_pos, self.tokens[first if last is None else last].end_pos
        if start == end and first:
            return self._gap_fault(code, message, first, hint)
        return fault(code, message, Span(self.scanner.source, start, end), hint)

    def _gap_fault(self, code: str, message: str, before: int, hint: str | None) -> ModelError:
        offset = self.tokens[before - 1].end_pos
        return fault(code, message, Span(self.scanner.source, offset, offset), hint)

    def _by_look(self) -> ModelError | None:
        at = self.at
        before, word, after = (self.word(at + step) for step in (-1, 0, 1))
        if word in COMMENT_ENDS:
            return self._fault(
                "unclosed-comment", "this comment is never closed", at, f"end it with `{COMMENT_ENDS[word]}`"
            )
        if word == "." and before == "]" and self.word(at - 3) == "[" and self.word(at - 4)[:1].islower():
            return self._fault("unsupported", NO_PRIORITIES, at - 4, ROUND_BRACKETS, at - 1)
        if word == "," and before.isdigit() and after[:1].isdigit() and not self.gap(self.tokens[at + 1]):
            hint = f"write {quote(f'{before}.{after}')}"
            if len(after) == 3:
                hint += ", or no separator for thousands"
            return self._fault("decimal-comma", "a number takes a decimal point, not a comma", at - 1, hint, at + 1)
        if word == "*" and before == "*":
            return self._fault("syntax", "`**` is not an operator", at - 1, "a power is written `x ^ y`", at)
        if self.token.type == "UNKNOWN":
            shown = f"`{word}`" if word.isprintable() else f"U+{ord(word):04X}"
            shown += "" if word.isascii() else f" ({unicodedata.name(word, 'no name').lower()})"
            hint = _HABITS.get(word, "remove it, or put the name that holds it in double quotes")
            return self._fault("bad-character", f"the character {shown} has no meaning here", at, hint)
        after_action = self.scanner.is_name(before) and not before[0].isupper()
        if word == "[" and after_action and after.isdigit() and self.accepts(at, ", a") and not self.accepts(at, "*"):
            return self._fault("unsupported", NO_PRIORITIES, at - 1, ROUND_BRACKETS, at + 1)
        if word == "." and before == ")" and self.word(at - 3) == "(" and self.parses_with(at - 1, ",1"):
            return self._gap_fault("syntax", "the activity has no rate", at - 1, _ACTIVITY)
        if self.words[0] == "#" and at == 2 and self.scanner.is_name(word):
            return self._fault("syntax", "`#` does not start a comment", 0, "a comment starts with `//` or `%`")
        if (kind := self.words[0]) in ("measure", "query") and at == 2 and word == "(":
            return self._fault("syntax", f"a {kind} takes no indices", at, f"define a function, and a {kind} of it")
        return None

    def _wrong_case(self) -> ModelError | None:
        head = 1 if self.words[0] == "#" else 0
        name = self.word(head)
        other = name[:1].swapcase() + name[1:]
        if not self.defines(self.at) or other == name or not self.parses_with(head, other, 1):
            return None
        self.meant = other
        token = self.tokens[head]
        return wrong_case(Span(self.scanner.source, token.start_pos, token.end_pos), name, self.scanner.heads)

    def _grouped_pepa(self) -> ModelError | None:
        """The groups, counts and analyses of GPEPA, the input of the Grouped PEPA Analyser."""
        at = self.at
        before, word, after = (self.word(at + step) for step in (-1, 0, 1))
        after_name = self.scanner.is_name(before)
        if word == "{" and after_name and after[:1].isupper():
            hint = "drop the label and use round brackets: `Group{P[3] | Q[2]}` is written `(P[3] || Q[2])`"
            return self._fault("syntax", f"{quote(before + '{...}')} is a GPEPA group", at - 1, hint, at)
        if word == ":" and before[:1].isupper() and after[:1].isupper() and not self.gap(self.tokens[at + 1]):
            hint = f"groups have no labels here: write {quote('#' + after)}, and give each group its own states"
            return self._fault("syntax", f"{quote(f'{before}:{after}')} is a GPEPA count", at - 1, hint, at + 1)
        for index, name in enumerate(self.words[: at + 1]):
            if name in _GPEPA_ANALYSES and self.word(index + 1) == "(" and "{" in self.words[index:]:
                self.resume = None
                hint = "remove the analyses: a model asks with `measure` and `query`, and a command chooses the method"
                return self._fault("syntax", f"{quote(name + '(...)')} is a GPEPA analysis", index, hint)
        return None

    def _missing_semicolon(self) -> ModelError | None:
        for index in sorted(self.places(), key=lambda place: not self.words[place]):
            token = self.tokens[index]
            if not (self.defines(index) or (self.words[0] in ("station", "fcfs") and index > 1)):
                continue
            starts_definition = self.starts_definition(token)
            if not (starts_definition or "\n" in self.gap(token) or not token.value) or not self.accepts(index, ";"):
                continue
            # A line that defines nothing continues the statement before it, unless it is the system equation.
            if starts_definition or ((self.words[-1] != ";" or self.is_last()) and self.parses_with(index, ";")):
                self.resume = token.start_pos
                hint = "every definition ends with `;`"
                if self.gap(token).lstrip(" \t").startswith("%"):
                    hint += "; `%` starts a comment, and a remainder is written `mod(x, y)`"
                return self._gap_fault("missing-semicolon", "a `;` is missing", index, hint)
        return None

    def _by_insertion(self) -> ModelError | None:
        surplus = sum(map(self.words.count, CLOSERS.values())) > sum(map(self.words.count, CLOSERS))
        for index in self.places():
            for word, (code, message, hint) in _INSERTIONS.items():
                if word == "(" and not (surplus and self.word(index + 1) == "," and self.word(index - 1) != "("):
                    continue
                if self.parses_with(index, word):
                    return self._gap_fault(code, message, index, hint or self._open_bracket(index))
        if surplus and self.token.value in CLOSERS.values() and self.unclosed(self.at) is None:
            return self._fault("missing-bracket", f"this `{self.token.value}` closes nothing", self.at, "remove it")
        return None

    def _by_expectation(self) -> ModelError:
        at, word, before = self.at, self.token.value, self.word(self.at - 1)
        self.effort = 0
        if self.accepts(at, "(a,1).X"):
            expected = ["a process" if at else "a definition or the system equation"]
        elif self.accepts(at, "1"):
            expected = ["a number"]
        elif self.accepts(at, "X"):
            expected = ["a name"]
        else:
            samples = ["then", "else", "in", "..", ":", "=", ".", ",", ")", "]", "}", ";"]
            if not self.accepts(at, ">="):
                samples.append(">")
            expected = [f"`{sample}`" for sample in samples if self.accepts(at, sample)][:3]
        found = quote(word) if word else "the end of the text"
        message = f"expected {' or '.join(expected)}, but found {found}" if expected else f"did not expect {found}"
        return self._fault("syntax", message, at, self._advice(expected, before, word))

    def _advice(self, expected: list[str], before: str, word: str) -> str | None:
        opened = self.unclosed(self.at)
        if self.words[0] == "station":
            return _STATION
        if self.words[0] == "fcfs":
            return "write `fcfs a;`, once for each action"
        if opened is not None and self.word(opened - 1) == "total" and ":" in self.words[opened:]:
            return TOTAL_FORM
        if opened is not None and self.word(opened - 1) in ("sum", "par") and ":" not in self.words[opened : self.at]:
            return _RANGES
        if "`.`" in expected or before == "." or (word == ";" and "`,`" in expected and opened == self.at - 2):
            return _ACTIVITY
        if "`then`" in expected or "`else`" in expected:
            return "write `if condition then x else y`"
        if expected in (["a process"], ["a number"], ["a name"]) and word in (";", "", ">", *CLOSERS.values()):
            return f"add what follows the {quote(before)}" if before else "write an expression"
        return _HABITS.get(word) or self._open_bracket(self.at) or (_ORDER if self.goal == "model" else None)

    def _open_bracket(self, before: int) -> str | None:
        opened = self.unclosed(before)
        if opened is None:
            return None
        line, column = self.scanner.source.position(self.tokens[opened].start_pos)
        return f"the `{self.words[opened]}` at line {line}, column {column} is still open"
