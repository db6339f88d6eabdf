"""The `product-form` route: a recognised queueing network, solved without a chain."""

from collections.abc import Sequence

from pepaqn.questions import Question
from pepaqn.questions.subjects import is_long_run
from pepaqn.routes.options import Options
from pepaqn.routes.product_form import recognise
from pepaqn.routes.product_form.open.plan import open_plan
from pepaqn.routes.product_form.plan import METHOD, NetworkPlan
from pepaqn.routes.product_form.varying.plan import varying_plan
from pepaqn.routes.refusal import Refusal
from pepaqn.routes.response_time.plan import passage_plan
from pepaqn.routes.route import Block, Route, RoutePlan


class ProductFormRoute(Route):
    name = METHOD
    uses_network_solver = True
    takes_windows = True

    def plan(self, block: Block, questions: Sequence[Question], options: Options) -> RoutePlan | Refusal:
        if not is_long_run(questions[0]):
            return passage_plan(block, questions, options)
        if block.system.cuts:
            return open_plan(block, questions, options)
        found = recognise(block.system)
        if isinstance(found, Refusal):
            return varying_plan(block, questions, options, found)
        return NetworkPlan(block, tuple(questions), options, found)
