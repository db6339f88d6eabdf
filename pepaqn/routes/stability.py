"""Whether an unbounded block has a long run, for the routes that cannot tell by themselves."""

from contextlib import suppress

from pepaqn.errors import ConvergenceError, LimitError, NotApplicableError
from pepaqn.routes.decomposition import independent_blocks
from pepaqn.routes.matrix_geometric.law import require_stable_submodels
from pepaqn.routes.product_form.open import OpenNetwork, recognise_open
from pepaqn.routes.route import Block
from pepaqn.system.system import no_immediates


def require_stable(block: Block) -> bool:
    """Raise `UnstableError` if product form or a submodel with one unbounded index shows a queue to be unstable.

    Returns:
        Whether all of the block's queues are shown to be stable.
    """
    proved = True
    for part in (Block(block.instance, system) for system in independent_blocks(block.system) if system.cuts):
        if no_immediates(part.system):
            proved = False
        elif isinstance(found := recognise_open(part), OpenNetwork):
            found.require_stable()
        else:
            is_stable = False
            with suppress(NotApplicableError, LimitError, ConvergenceError):
                is_stable = require_stable_submodels(part)
            proved &= is_stable
    return proved
