"""Recognise another tool's file, to say what it is in place of a page of syntax errors."""

import re
import shlex
from pathlib import Path

from pepaqn.diagnostics import Diagnostic, Source
from pepaqn.wording import option

_SAMPLE = 20_000
_TABLE_ROW = re.compile(r"[^=(]*(\([^(),]*\)[^=(]*)?[,;\t|][ \"]*[\d.]")


def is_xml(text: str) -> bool:
    """Whether the text starts as XML does."""
    return bool(re.match(r"[\s\ufeff]*<[?!A-Za-z]", text[:_SAMPLE]))


def is_prism(text: str) -> bool:
    """Whether the text has a module in the PRISM language."""
    return bool(re.search(r"^[ \t]*module[ \t]+\w+", text, re.MULTILINE)) and "endmodule" in text


def foreign_text(source: Source) -> Diagnostic | None:
    """What a text that failed to parse is, if that can be told."""
    name, start = source.name, source.text[:_SAMPLE]
    if is_xml(start):
        if re.search(r"<(archive|sim)\b", start):
            return _foreign(f"{name} is a JSIM model: export it from JSIM to JMVA, and give that to `pepaqn import`")
        if re.search(r"<model\b", start):
            return _foreign(f"{name} is a JMVA model: {import_advice(name)}")
        return _foreign(f"{name} is an XML file, not a PEPA model")
    if is_prism(source.text):
        return _foreign(
            f"{name} is a PRISM model: solve it with PRISM or Storm, or rewrite its modules as PEPA components"
        )
    rows = [line for line in start.splitlines()[:100] if line.strip(' ,;\t|"')]
    mostly_numbers = "=" not in start and 2 * sum(bool(_TABLE_ROW.match(row[:500])) for row in rows) >= len(rows) > 1
    if mostly_numbers or (Path(name).suffix.lower() in (".csv", ".tsv") and ")." not in start):
        return _foreign(f"{name} is a table: {table_advice(name)}")
    return None


def import_advice(name: str) -> str:
    """The command that turns a file into a model."""
    file = "FILE" if name.startswith("<") else shlex.quote(name)
    return f"`pepaqn import {file}` converts it, and {option('output', 'model.pepa')} saves the model"


def table_advice(name: str) -> str:
    """What to do with a spreadsheet."""
    return f"if it holds demands, {import_advice(name)}; observed populations are for `pepaqn fit`"


def _foreign(message: str) -> Diagnostic:
    return Diagnostic("error", "foreign-format", message)
