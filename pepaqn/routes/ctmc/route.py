"""The `ctmc` route: one Markov chain for a block, with identical components aggregated."""

from collections.abc import Sequence

from pepaqn.questions import Question
from pepaqn.questions.subjects import is_about_state
from pepaqn.routes.ctmc.paths import path_plan
from pepaqn.routes.ctmc.plan import StatePlan
from pepaqn.routes.decomposition import Submodel
from pepaqn.routes.options import Options
from pepaqn.routes.route import Block, Route, RoutePlan


class CtmcRoute(Route):
    name = "ctmc"
    takes_immediates = True
    whole = True

    def plan(self, block: Block, questions: Sequence[Question], options: Options) -> RoutePlan:
        if not is_about_state(questions[0]):
            return path_plan(block, questions, options, whole=True)
        return StatePlan(block, tuple(questions), options, (Submodel.whole(block.system),), block.system.state_bound())
