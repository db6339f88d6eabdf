"""The `flow-equivalent` route: one load-dependent server in place of each product-form subnetwork.

After Chandy, Herzog and Woo, "Parametric Analysis of Queuing Networks".
"""

from collections.abc import Sequence

from pepaqn.questions import Question
from pepaqn.questions.subjects import is_long_run
from pepaqn.routes.flow_equivalent.long_run import METHOD, long_run_plan
from pepaqn.routes.flow_equivalent.passage import passage_plan
from pepaqn.routes.options import Options
from pepaqn.routes.refusal import Refusal
from pepaqn.routes.route import Block, Route, RoutePlan


class FlowEquivalentRoute(Route):
    name = METHOD
    automatic = False
    uses_network_solver = True

    def plan(self, block: Block, questions: Sequence[Question], options: Options) -> RoutePlan | Refusal:
        if is_long_run(questions[0]):
            return long_run_plan(block, questions, options)
        return passage_plan(block, questions, options)
