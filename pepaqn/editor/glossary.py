"""A line on each word of the language, for completion and hover: how it is written, and what it means."""

from pepaqn.questions.vocabulary import COLUMNS, QUANTITIES, STATISTICS

STATEMENT_WORDS = {
    "measure": ("measure busy = #Busy;", "A function of the state, whose mean is reported."),
    "query": ("query risk = probability(#Lost > 0);", "A question, which `solve` answers."),
    "station": ("station cpu servers 4;", "The components that offer the action share its servers."),
    "fcfs": ("fcfs serve;", "The action serves jobs in their order of arrival."),
}
STATION_WORDS = {
    "servers": ("station cpu servers 4;", "The number of identical servers."),
    "speed": ("station disk speed [1, 1.6];", "The station's speed with 1, 2, ... jobs."),
}
PROCESS_WORDS = {
    "Stop": ("Stop", "The process that does nothing."),
    "sum": ("sum(k in 1..n: ...)", "A choice among processes, or a sum of numbers, over a range."),
    "par": ("par(k in 1..n: Node(k))", "One component for each index, side by side."),
    "open": ("open((arrive, lambda).Job)", "A Poisson stream of jobs, each of which leaves at `Stop`."),
    "if": ("if condition then x else y", "One of two alternatives."),
}
NUMBER_WORDS = {
    "infty": ("(a, infty).P", "The passive rate: a partner in the cooperation sets the rate."),
    "immediate": ("(a, immediate:3).P", "The activity takes no time. The weight is optional."),
    "unbounded": ("cap = unbounded;", "Larger than any number, for a queue without a capacity."),
    "throughput": ("throughput(serve)", "How often an action fires, per unit of time."),
    "total": ("total(Queue(j): j)", "A sum over the components whose local state matches the pattern."),
    "sum": PROCESS_WORDS["sum"],
    "if": PROCESS_WORDS["if"],
    "min": ("min(x, y, ...)", "The least."),
    "max": ("max(x, y, ...)", "The greatest."),
    "mod": ("mod(x, y)", "The remainder of x / y."),
    "abs": ("abs(x)", "The absolute value."),
    "floor": ("floor(x)", "Rounds down."),
    "ceil": ("ceil(x)", "Rounds up."),
    "sqrt": ("sqrt(x)", "The square root."),
    "exp": ("exp(x)", "e to the power x."),
    "log": ("log(x)", "The natural logarithm."),
}
_MEANINGS = {
    "mean": "The mean of a random quantity. For a function of the state, it is that of the long run.",
    "variance": "The variance of a random quantity.",
    "quantile": "The least value that a random quantity stays within, with the given probability.",
    "probability": "The probability that a condition holds.",
    "at": "A function of the state, at a given time after the start.",
    "time_to": "The time from the start until a condition first holds.",
    "accumulated": "The integral of a function of the state, up to a time.",
    "passage": "The time from one action to another, perhaps for one copy of a process.",
    "utilisation": "A station's utilisation, in the long run.",
    "queue_length": "The mean number of jobs at a station.",
    "response_time": "The mean time of a visit to a station.",
}
QUERY_WORDS = {word: (form.example, _MEANINGS[word]) for word, form in (STATISTICS | QUANTITIES | COLUMNS).items()}
WORDS = STATEMENT_WORDS | STATION_WORDS | PROCESS_WORDS | NUMBER_WORDS | QUERY_WORDS
