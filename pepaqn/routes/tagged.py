"""The system in which one copy of a process is followed."""

from dataclasses import replace

from pepaqn.diagnostics import Diagnostic, listing
from pepaqn.errors import UsageError
from pepaqn.questions import Passage
from pepaqn.system.expansion.pruning import assemble
from pepaqn.system.instance import Instance
from pepaqn.system.symmetry.tagging import tag_one_copy, tag_warnings
from pepaqn.system.system import System


def tagged_system(instance: Instance, passage: Passage) -> tuple[System, tuple[Diagnostic, ...]]:
    """The system with the passage's copy marked, and any doubts about what it stands for."""
    assert passage.tag is not None
    root = tag_one_copy(instance.specification.root, passage.tag)
    system = assemble(replace(instance.specification, root=root), instance.limits)
    own = {c.label: None for c in system.channels if any(system.components[n].marked for n in c.components())}
    for actions in (passage.start, passage.end):
        if actions and actions.isdisjoint(own):
            does = listing(own, 30) or "nothing"
            raise UsageError(f"{passage.tag} never takes part in {listing(sorted(actions))}; it does in {does}")
    return system, tuple(tag_warnings(instance.specification.root, passage.tag, passage.start or (), passage.end))
