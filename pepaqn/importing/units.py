"""Units of time and of rate, as people write them in headings and cells."""

import re
from fractions import Fraction
from functools import lru_cache

_SECONDS = {
    "ns nanosecond": Fraction(1, 10**9),
    "us µs μs usec microsecond": Fraction(1, 10**6),
    "ms msec millisecond": Fraction(1, 1000),
    "s sec second": Fraction(1),
    "min minute": Fraction(60),
    "h hr hour": Fraction(3600),
}
_TIMES = {name: seconds for names, seconds in _SECONDS.items() for name in names.split()}
_TIMES |= {f"{name}s": seconds for name, seconds in _TIMES.items() if len(name) > 2 or name == "hr"}
_TIMES["days"] = Fraction(86400)
_RATE = re.compile(r"(?:\w+ ?)?(?:/ ?|per[ _])(\w+)")
_PER_SECOND = ("hz", "tps", "rps", "qps")

# The places where a unit stands after other text. A single letter needs more than a space before it.
_SUFFIXES = (
    re.compile(r"(.*?) ?[(\[](?:in )?([^()\[\]]{1,30})[)\]]"),
    re.compile(r"(.*?) ?((?:(?:1|req|requests?|jobs?) ?)?(?:/ ?|(?<=[ _])per[ _])\w{1,15})"),
    re.compile(r"(.*?)(?: in |_|, ?|(?<=\d) ?| (?=\w\w))([^\W\d_]{1,15})"),
)
_LONGEST = 200


def unit_of(text: str, rate: bool = False) -> Fraction | None:
    """The factor to seconds, or to events in a second, if the text is such a unit."""
    if "US" in text:  # a region
        return None
    word = text.strip("()[]. ").lower().removeprefix("in ")
    if not rate:
        return _TIMES.get(word)
    if word in _PER_SECOND:
        return Fraction(1)
    found = _RATE.fullmatch(word)
    period = _TIMES.get(found[1].replace("day", "days")) if found else None
    return 1 / period if period else None


@lru_cache(maxsize=4096, typed=True)
def split_unit(text: str, rate: bool = False) -> tuple[str, Fraction | None]:
    """`Browse (ms)`, `think_time_s` or `20 ms` without its unit, and the unit's factor if it has one."""
    if len(text) <= _LONGEST and not text[-1:].isdigit():
        for pattern in _SUFFIXES:
            found = pattern.fullmatch(text)
            if found and found[1] and (unit := unit_of(found[2], rate)):
                return found[1].strip(" _"), unit
    return text, None


def split_name(text: str) -> tuple[str, Fraction | None]:
    """Like `split_unit` for a station or a class, whose name may well end as `disk_h` or `web_us` does."""
    is_plain = re.search(r"([)\]]|[ _](ms|secs?|seconds))$", text, re.IGNORECASE)
    return split_unit(text) if is_plain else (text, None)
