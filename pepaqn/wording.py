"""How a message names an option.

The layers below the command line know no flags. They name an option as its Python argument, in one fixed form, so
that the command line can word it as a flag in any message, whichever process made it.
"""

import re
from collections.abc import Callable

_OPTION = re.compile(r"`([a-z_]+)=([^`\s]*)`")


def option(name: str, value: object = None) -> str:
    """An option for a message: `seed=`, `method='fluid'` or `approximate=True`, with the backquotes."""
    return f"`{name}={'' if value is None else repr(value)}`"


def limit(name: str) -> str:
    """The option that changes one of the `Limits`."""
    return option("max_states") if name == "states" else f"`limits=Limits({name}=N)`"


def reworded(text: str, word: Callable[[str, str], str | None]) -> str:
    """The text with each option replaced by `word(name, value)`, unless that is None. No value is the empty string."""
    return _OPTION.sub(lambda found: word(found[1], found[2].strip("'")) or found[0], text)
