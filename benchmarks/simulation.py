"""The simulator's speed on one core against plain Python, or how often its intervals hold the exact value.

python benchmarks/simulation.py [coverage [RUNS]]
"""

import random
import sys
import time
from collections import Counter

import numpy as np

import pepaqn
from pepaqn.resources import shipped_folder
from pepaqn.routes.simulation.estimation import simulate
from pepaqn.system.rates.channels import Party
from pepaqn.system.system import System


class PlainSimulator:
    """Gillespie's direct method in plain Python, over counted components, for any model with constant rates."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.counts = [[part.copies] + [0] * (len(part.automaton.states) - 1) for part in system.components]
        self.time, self.random = 0.0, random.Random(1)
        self.occupancy = [[0.0] * len(counts) for counts in self.counts]
        self.fired: Counter[str] = Counter()

    def offers(self, number: int, action: str) -> list[tuple[float, bool, int, int]]:
        counts, offers = self.counts[number], self.system.components[number].automaton.offers[action]
        return [
            (counts[state] * activity.rate, activity.passive, state, activity.target)
            for state, activities in offers.items()
            if counts[state]
            for activity in activities
        ]

    def apparent(self, party: Party, action: str) -> tuple[bool, float]:
        """Whether the party is passive, and its apparent rate."""
        if isinstance(party, int):
            offers = self.offers(party, action)
            return any(offer[1] for offer in offers), sum(offer[0] for offer in offers)
        parts = [self.apparent(part, action) for part in party.parts]
        if party.together:
            return min(parts) if all(rate for _, rate in parts) else (False, 0.0)
        return any(passive for passive, _ in parts), sum(rate for _, rate in parts)

    def fire(self, party: Party, action: str) -> None:
        if isinstance(party, int):
            offers = self.offers(party, action)
            _, _, source, target = self.random.choices(offers, [offer[0] for offer in offers])[0]
            self.counts[party][source] -= 1
            self.counts[party][target] += 1
        elif party.together:
            for part in party.parts:
                self.fire(part, action)
        else:
            rates = [self.apparent(part, action)[1] for part in party.parts]
            self.fire(self.random.choices(party.parts, rates)[0], action)

    def step(self) -> None:
        rates = [self.apparent(channel.root, channel.action)[1] for channel in self.system.channels]
        wait = self.random.expovariate(sum(rates))
        self.time += wait
        for occupancy, counts in zip(self.occupancy, self.counts, strict=True):
            for state, count in enumerate(counts):
                occupancy[state] += count * wait
        channel = self.random.choices(self.system.channels, rates)[0]
        self.fire(channel.root, channel.action)
        self.fired[channel.label] += 1


def measure_pepaqn(system: System, action: str, precision: float) -> tuple[float, float]:
    """Events a second of CPU time, with all the statistics, and the action's throughput."""
    start = time.process_time()
    estimate = simulate(system, {}, seed=1, precision=precision)
    return estimate.details["events"] / (time.process_time() - start), estimate.throughput[action]


def measure_plain(system: System, action: str, events: int) -> tuple[float, float]:
    simulator, start = PlainSimulator(system), time.process_time()
    for _ in range(events):
        simulator.step()
    return events / (time.process_time() - start), simulator.fired[action] / simulator.time


def many_components(count: int) -> System:
    """Queues that all differ, each with a server that breaks down."""
    return pepaqn.parse(f"""
        Queue(k, j) = [j < 2] (arrive, 1 + k / {count}).Queue(k, j + 1) + [j > 0] (serve(k), infty).Queue(k, j - 1);
        Up(k) = (serve(k), 2).Up(k) + (fail, 1).Down(k);
        Down(k) = (mend, 2).Up(k);
        par(k in 1..{count // 2}: Queue(k, 0) <serve> Up(k))
    """).system


def main() -> None:
    crowd = pepaqn.load(shipped_folder("examples") / "crowd.pepa").system
    simulate(crowd, {}, seed=1, precision=0.03)  # has the kernel compiled
    print("| Model | Simulator | Events a second | Times plain Python | Throughput |")
    print("| --- | --- | ---: | ---: | ---: |")
    for name, system, action, precision, events in (
        ("crowd.pepa", crowd, "request", 0.01, 200_000),
        ("1,000 components", many_components(1000), "arrive", 0.05, 500),
    ):
        rate, throughput = measure_pepaqn(system, action, precision)
        plain, plain_throughput = measure_plain(system, action, events)
        print(f"| {name} | pepaqn | {rate:,.0f} | {rate / plain:,.0f} | {throughput:.4g} |")
        checked = f"{plain_throughput:.4g}" if system is crowd else ""
        print(f"| {name} | plain Python | {plain:,.0f} | 1 | {checked} |")


COVERAGE_MODELS = {
    "queue at load 0.95, 30 places": """
        Queue(j) = [j < 30] (arrive, 0.95).Queue(j + 1) + [j > 0] (serve, 1).Queue(j - 1);
        measure jobs = sum(j in 1..30: j * #Queue(j));
        Queue(0)""",
    "load that switches 100 times more slowly than service": """
        Queue(j) = [j < 4] (arrive, infty).Queue(j + 1) + [j > 0] (serve, 1).Queue(j - 1);
        Calm = (arrive, 0.5).Calm + (surge, 0.01).Rush;
        Rush = (arrive, 2).Rush + (settle, 0.03).Calm;
        Queue(0) <arrive> Calm""",
    "200 clients that start far from equilibrium": """
        Client = (think, 1).Waiting;
        Waiting = (serve, infty).Client;
        Server = (serve, 50).Server;
        Client[200] <serve> Server""",
    "two closed classes, one a deadlock": """
        Start = (left, 1).Ping + (right, 3).Stop;
        Ping = (ping, 2).Pong;
        Pong = (pong, 6).Ping;
        Start""",
}


def coverage(runs: int = 100, precision: float = 0.1) -> None:
    """Over seeds 0 to `runs` - 1, for the means that are at least 0.01 and not constant."""
    crowd = pepaqn.load(shipped_folder("examples") / "crowd.pepa")
    cases = [("`crowd.pepa`", crowd, None), ("`crowd.pepa` at times 0.1, 1 and 10", crowd, [0.1, 1.0, 10.0])]
    cases += [(name, pepaqn.parse(text), None) for name, text in COVERAGE_MODELS.items()]
    print("| Model | Means | Intervals that hold the exact value | For the worst mean |")
    print("| --- | ---: | ---: | ---: |")
    for name, model, times in cases:
        exact = model.solve() if times is None else model.transient(times)
        held = []
        for seed in range(runs):
            estimate = simulate(model.system, {}, times, seed=seed, precision=precision)
            truth, means, widths = (
                np.hstack([getattr(source, kind)[key] for kind in KINDS for key in getattr(estimate, kind)])
                for source in (exact, estimate, estimate.half_width)
            )
            held.append(np.where((truth >= 0.01) & (widths > 1e-9), abs(means - truth) <= widths, np.nan))
        shares = np.nanmean(np.array(held)[:, ~np.isnan(held).all(axis=0)], axis=0)
        print(f"| {name} | {len(shares)} | {shares.mean():.1%} | {shares.min():.0%} |", flush=True)


DESK = """fcfs serve; station serve servers 2; User = (ask, 0.2).Waits; Waits = (serve, 1).User; User[12]"""
QUESTIONS = (
    "mean(passage(ask, serve, User))",
    "quantile(passage(ask, serve, User), 0.5)",
    "quantile(passage(ask, serve, User), 0.99)",
    "probability(passage(ask, serve, User) > 5)",
    "mean(time_to(#Waits > 6))",
    "quantile(time_to(#Waits > 6), 0.9)",
    "mean(accumulated(#Waits, 10))",
)


def coverage_of_questions(runs: int = 100, precision: float = 0.1) -> None:
    model = pepaqn.parse(DESK)
    print("\n| Of 12 users at two servers, in order of arrival | Intervals that hold the exact value |")
    print("| --- | ---: |")
    for question in QUESTIONS:
        exact = model.evaluate(question)
        found = (model.evaluate(question, method="simulate", seed=seed, precision=precision) for seed in range(runs))
        print(f"| `{question}` | {np.mean([abs(each - exact) <= each.half_width for each in found]):.0%} |", flush=True)


KINDS = ("population", "throughput")

if __name__ == "__main__":
    if sys.argv[1:2] == ["coverage"]:
        coverage(*map(int, sys.argv[2:3]))
        coverage_of_questions(*map(int, sys.argv[2:3]))
    else:
        main()
