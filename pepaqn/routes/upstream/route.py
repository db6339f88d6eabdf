"""The `upstream` route: what the questions mention and all that influences it, as a model of its own.

`decomposition` makes a chain of that closed set. Here it may turn out to be a network, or to have any other structure.
"""

from pepaqn.diagnostics import listing
from pepaqn.questions import Question
from pepaqn.questions.subjects import is_about_state, subjects
from pepaqn.routes.decomposition import Closure, extract
from pepaqn.routes.options import Options
from pepaqn.routes.refusal import Refusal
from pepaqn.routes.rewriting import RewritePlan, RewritingRoute
from pepaqn.routes.route import Block, RoutePlan


class UpstreamRoute(RewritingRoute):
    name = "upstream"

    def rewrite(self, block: Block, questions: tuple[Question, ...], options: Options) -> RoutePlan | Refusal:
        wanted = subjects(questions, block.system) if is_about_state(questions[0]) else None
        if wanted is None:
            return Refusal("it serves questions about the state of some of the components only")
        components, closure = block.system.components, Closure(block.dependencies)
        for number in wanted.components:
            closure.keep(number, components[number].copies)
        for bounds in block.dependencies.channels:
            if bounds.channel.label in wanted.labels:
                for number in bounds.observers():
                    closure.keep(number, components[number].copies)
                    closure.flow(number, bounds.channel.action)
        if closure.close().state_bound() >= block.system.state_bound():
            return Refusal("every component influences what is asked")
        upstream = extract(closure, environment_apart=True).system
        left_out = (part.name for number, part in enumerate(components) if not closure.holds_whole(number))
        account = (
            f"What is asked depends only on {listing((part.name for part in upstream.components), 5)}, "
            f"so the chain of {listing(left_out, 5)} is not needed."
        )
        return RewritePlan(block, questions, options, account, self.delegate(block, upstream, questions, options))
