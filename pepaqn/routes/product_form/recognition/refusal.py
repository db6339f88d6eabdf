"""Why a system is not a product-form network."""

from collections.abc import Iterable

from pepaqn.diagnostics import listing


class RefusedError(Exception):
    """Carries a reason from the check that found it to the function that returns the `Refusal`."""


def listed(names: Iterable[str], most: int = 4) -> str:
    """`A, B and C`, each once."""
    return listing(dict.fromkeys(names), most)
