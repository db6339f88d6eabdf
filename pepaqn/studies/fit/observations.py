"""Observed populations, checked against the networks of a model."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.diagnostics import listing
from pepaqn.errors import DataError, NotApplicableError
from pepaqn.routes.product_form import RecognisedNetwork
from pepaqn.spreadsheets.cells import is_missing
from pepaqn.studies.fit.spreadsheet import Sheet


@dataclass(frozen=True, eq=False)
class Observed:
    """`jobs[i][row, place]` for the i-th network. The rows are `states` if they are several, and all whole numbers.

    `incomplete` has the numbers of the rows that were left out for a missing value.
    """

    jobs: list[Floats]
    states: bool
    incomplete: list[int]


def level_columns(network: RecognisedNetwork) -> dict[int, dict[str, int]]:
    """For each place that a counter counts, the level for which each of the counter's states stands."""
    return {
        places[0]: {names[0]: level for level, names in enumerate(members) if len(names) == 1}
        for places, members in network.tallies
        if len(places) == 1 and not network.places[places[0]].members
    }


def column_names(network: RecognisedNetwork) -> list[str]:
    """The headings that data for this network may have."""
    levels = (name for counter in level_columns(network).values() for name in counter)
    return [*(place.name for place in network.places), *levels]


def observed_jobs(sheet: Sheet, networks: Sequence[RecognisedNetwork], observations: float | None) -> Observed:
    """The jobs at each place. Raises DataError if a column is missing, or a row does not fit the populations."""
    names = Counter(place.name for network in networks for place in network.places)
    if repeated := [name for name, times in names.items() if times > 1]:
        raise NotApplicableError(
            f"jobs of several classes share the name {listing(repeated)}, so a column cannot tell them apart; "
            "give each class states of its own"
        )
    sources = [_sources(sheet, network) for network in networks]
    if not sheet.rows:
        raise DataError(f"{sheet.source} has no rows of data")
    used = [name for places in sources for source in places for name in source]
    gaps = {position: name for name in used for position, cell in enumerate(sheet.cells[name]) if is_missing(cell)}
    if len(gaps) == len(sheet.rows):
        raise DataError(f"{sheet.where(0, gaps[0])}: the value is missing, and no row is complete")
    incomplete = [sheet.rows[position] for position in sorted(gaps)]
    sheet = sheet.without(gaps)
    faults = []
    # Where a mark could be a decimal point or a thousands separator, the totals decide.
    for mark in sheet.decimal_marks():
        try:
            jobs = [_jobs(sheet, mark, *pair) for pair in zip(networks, sources, strict=True)]
        except DataError as fault:
            faults.append(fault)
            continue
        whole = all((table == table.round()).all() for table in jobs)
        return Observed(jobs, whole and (len(sheet.rows) > 1 or observations == 1), incomplete)
    raise faults[0]


def _sources(sheet: Sheet, network: RecognisedNetwork) -> list[dict[str, int]]:
    """For each place, the columns whose weighted sum is its number of jobs."""
    levels, sources, missing = level_columns(network), [], []
    for number, place in enumerate(network.places):
        own = {name: level for name, level in levels.get(number, {}).items() if level}
        by_level = place.name not in sheet.cells and not own.keys().isdisjoint(sheet.cells)
        sources.append(own if by_level else {place.name: 1})
        missing += [name for name in sources[-1] if name not in sheet.cells]
    if missing:
        where = f"{sheet.source}: row {sheet.header_row}" if sheet.header_row else sheet.source
        found = listing((repr(heading[:40]) for heading in sheet.headings if heading), 12) or "none"
        raise DataError(f"{where}: there is no column for {listing(missing, 12)}\n  the headings are {found}")
    return sources


def _jobs(sheet: Sheet, mark: str, network: RecognisedNetwork, sources: list[dict[str, int]]) -> Floats:
    columns = {name: sheet.numbers(name, mark) for source in sources for name in source}
    for name, values in columns.items():
        for row in np.flatnonzero(~np.isfinite(values) | (values < 0)).tolist():
            raise DataError(f"{sheet.where(row, name)}: {sheet.cells[name][row]} is not a possible number of jobs")
    jobs = np.array([sum(weight * columns[name] for name, weight in source.items()) for source in sources]).T
    for r, job_class in enumerate(network.classes):
        own = [number for number, place in enumerate(network.places) if place.job_class == r]
        weights = {name: weight for number in own for name, weight in sources[number].items()}
        rounding = _rounding(np.array([columns[name] for name in weights])) * sum(weights.values())
        totals = jobs[:, own].sum(axis=1)
        slack = max(rounding, min(1e-3 * job_class.population, 0.4))
        for row in np.flatnonzero((abs(totals - job_class.population) > slack) | (totals == 0)).tolist():
            raise DataError(
                f"{sheet.where(row)}: the columns {listing(weights, 12)} add up to {totals[row]:.10g} jobs, "
                f"but the class {job_class.name} has {job_class.population:,}"
            )
        jobs[:, own] *= (job_class.population / totals)[:, None]
    return jobs


def _rounding(values: Floats) -> float:
    """The most by which one of these numbers is off, if they were rounded to the decimals that they show."""
    decimals = next((decimals for decimals in range(10) if (values.round(decimals) == values).all()), 10)
    return 0.5001 * 10.0**-decimals if decimals else 0.0
