"""Lets MkDocs read the pages as a repository's viewer does."""

import re
from typing import Any


def on_page_content(html: str, **_: Any) -> str:
    """In a table's code, `\\|` stands for `|`. Python-Markdown keeps the backslash."""
    return re.sub(r"<td.*?</td>", lambda cell: cell[0].replace("\\|", "|"), html)
