"""Decide whether a system is a closed product-form network."""

import numpy as np

from pepaqn.errors import DataError
from pepaqn.routes.product_form.description import RecognisedNetwork
from pepaqn.routes.product_form.recognition.assembly import assemble_network
from pepaqn.routes.product_form.recognition.class_counters import ClassCounters
from pepaqn.routes.product_form.recognition.counters import read_counters
from pepaqn.routes.product_form.recognition.draft import Draft
from pepaqn.routes.product_form.recognition.jobs import JobReader
from pepaqn.routes.product_form.recognition.refusal import RefusedError, listed
from pepaqn.routes.product_form.recognition.routing import MOST_PLACES
from pepaqn.routes.product_form.recognition.sharing import moves_several
from pepaqn.routes.product_form.recognition.trackers import find_trackers, without_trackers
from pepaqn.routes.refusal import Refusal
from pepaqn.system.rates.channels import Channel, Junction
from pepaqn.system.system import System, formula_rates, no_immediates


def recognise(system: System) -> RecognisedNetwork | Refusal:
    """The system as a network, or the reason why it is none. Only rates decide, never names.

    A system is a network if its jobs move independently, except that all the rates out of the states at a station
    are multiplied by one function of the number of jobs there.
    """
    if reason := no_immediates(system):
        return Refusal(reason)
    try:
        with np.errstate(all="ignore"):  # a number out of range is caught where it is used
            return assemble_network(_draft(system), system.holders)
    except RefusedError as refused:
        return Refusal(str(refused))
    except DataError as error:
        return Refusal(f"its numbers are beyond the network solvers: {error}")


def _draft(system: System) -> Draft:
    draft = Draft()
    joint = [channel for channel in system.channels if moves_several(system, channel)]
    counters = {n for channel in joint for n in channel.components() if len(system.components[n].automaton.states) > 1}
    if counters:
        theirs = [channel for channel in system.channels if not counters.isdisjoint(channel.components())]
        try:
            read_counters(system, sorted(counters), theirs, draft)
        except RefusedError as refused:
            if (tracked := _with_trackers(system, joint)) is not None:
                return tracked
            names = listed(system.components[n].name for n in joint[0].components() if n in counters)
            try:
                draft = _with_classes(system, sorted(counters), theirs, refused)
            except RefusedError as cause:
                raise RefusedError(f"{names} must wait for each other in {joint[0].action}, and {cause}") from None
    _read_jobs(system, counters, draft)
    return draft


def _with_classes(system: System, counters: list[int], channels: list[Channel], of_one_class: RefusedError) -> Draft:
    """A refusal has the reason `of_one_class` unless there are several classes."""
    try:
        reader, draft = ClassCounters(system, counters, channels), Draft()
    except RefusedError:
        raise of_one_class from None
    try:
        reader.read(draft)
    except RefusedError as refused:
        raise refused if len(reader.classes) > 1 else of_one_class from None
    return draft


def _with_trackers(system: System, joint: list[Channel]) -> Draft | None:
    trackers = find_trackers(system, joint)
    if not trackers:
        return None
    for tracker in trackers:
        tracker.require_room()
    system = without_trackers(system, trackers)
    if any(moves_several(system, channel) for channel in system.channels):
        return None
    draft = Draft()
    _read_jobs(system, set(), draft)
    for tracker in trackers:
        tracker.restore(draft)
    return draft


def _read_jobs(system: System, counters: set[int], draft: Draft) -> None:
    jobs = [number for number in range(len(system.components)) if number not in counters]
    channels = [channel for channel in system.channels if counters.isdisjoint(channel.components())]
    served = any(isinstance(channel.root, Junction) for channel in channels)
    if not jobs or not (counters or served or any(map(formula_rates, system.components))):
        return
    for component in (system.components[number] for number in jobs):
        if (size := len(component.automaton.states)) > MOST_PLACES:
            raise RefusedError(f"{component.name} has {size:,} local states, and a job may have {MOST_PLACES:,}")
    JobReader(system, jobs, channels).read(draft)
