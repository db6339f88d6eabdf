"""The flags by which the command line words the options that messages name."""

from pepaqn.wording import reworded

# Options whose flag is the argument's own name. Other text of the same form is a model's, and stays as it is.
_SAME_NAME = """
all approximate degree format integer max_states maximize measure method minimize observations output over precision
quantiles scheduler seed show solver subject_to tag time_limit times variance vary workers
"""
_FLAGS = {name: f"--{name.replace('_', '-')}" for name in _SAME_NAME.split()}
_FLAGS |= {"start": "--from", "end": "--to", "parameters": "--set"}


def with_flags(text: str) -> str:
    return reworded(text, _as_flag)


def _as_flag(name: str, value: str) -> str | None:
    if name == "limits":
        return f"--limit {value.removeprefix('Limits(').removesuffix(')').replace('_', '-')}"
    if name not in _FLAGS:
        return None
    return _FLAGS[name] if value in ("", "True") else f"{_FLAGS[name]} {value}"
