"""The matrix-geometric solver beside LINE's, in time and accuracy: python benchmarks/qbd.py

Each queue has a mean length in closed form. pepaqn's time is for the whole solution, with its test of stability.
LINE's is for R by the named function, and then the same mean by dense linear algebra.
"""

import importlib.util
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from measuring import best_of, heading, row

from pepaqn.markov import LevelFunction, LevelRates, solve_qbd
from pepaqn.markov.qbd.blocks import from_rates


def erlang_service(phases: int, load: float) -> tuple[LevelRates, float]:
    """The stages of work in an M/Ek/1 queue, which arrive k at a time."""
    rates = LevelRates(phases * np.eye(phases, k=phases - 1), phases * np.eye(phases, k=-1), load * np.eye(phases))
    return rates, load * (phases + 1) / (2 * (1 - load))


def breakdowns(load: float, switch: float) -> tuple[LevelRates, float]:
    """A server that is down half of the time."""
    rates = LevelRates(np.diag([2.0, 0]), np.array([[0, switch], [switch, 0]]), load * np.eye(2))
    return rates, load / (1 - load) * (1 + 1 / (2 * switch))


def queues() -> Iterator[tuple[str, LevelRates, float, np.ndarray]]:
    """A name, the rates, the exact mean, and the coefficients of the length as a polynomial in the level."""
    for phases, load in ((2, 0.9), (20, 0.9), (20, 0.99999), (20, 0.99999999), (200, 0.9), (200, 0.99999)):
        stages = np.array([np.arange(phases), np.full(phases, phases)], float)
        yield f"Stages of M/E{phases}/1, load {load}", *erlang_service(phases, load), stages
    for load, switch in ((0.9, 1e-3), (0.9, 1e-9), (0.99999, 1e-6)):
        yield f"Breakdowns at rate {switch:g}, load {load}", *breakdowns(load, switch), np.array([[0.0, 0], [1, 1]])


def with_pepaqn(rates: LevelRates, length: np.ndarray) -> float:
    found = solve_qbd(from_rates(rates.local), np.arange(rates.phases), rates)
    return found.mean(LevelFunction(length[0], length))


def with_line(find_ratio: Callable[..., np.ndarray], rates: LevelRates, length: np.ndarray) -> float:
    local = rates.local - np.diag((rates.down + rates.local + rates.up).sum(axis=1))
    ratio = find_ratio(rates.down, local, rates.up)
    powers = np.linalg.inv(np.eye(rates.phases) - ratio)
    balance = local + np.diag(rates.down.sum(axis=1)) + ratio @ rates.down
    balance[:, 0] = powers.sum(axis=1)
    phases = np.linalg.solve(balance.T, np.eye(1, rates.phases)[0]) @ powers
    return float(phases @ length[0] + phases @ ratio @ powers @ length[1])


def line_solvers() -> dict[str, Callable[..., np.ndarray]]:
    if importlib.util.find_spec("line_solver") is None:
        print("LINE is not installed, so there is no comparison with it: pip install line-solver")
        return {}
    from line_solver.api.mam.qbd import qbd_R_logred
    from line_solver.lib.thirdparty.smc import qbd_cr

    return {"qbd_R_logred": qbd_R_logred, "qbd_cr": lambda *blocks: qbd_cr(*blocks)["R"]}


def main() -> None:
    peers = line_solvers()
    solvers = {"pepaqn": with_pepaqn} | {name: partial(with_line, peer) for name, peer in peers.items()}
    heading("Queue", *(cell for name in solvers for cell in (name, "Its error")), "Fastest peer over pepaqn")
    for name, rates, exact, length in queues():
        cells, times = [], []
        for solve in solvers.values():
            try:
                with np.errstate(all="ignore"):
                    seconds, mean = best_of(5 if rates.phases < 100 else 1, partial(solve, rates, length))
                cells += [f"{1e3 * seconds:.3g} ms", f"{abs(mean / exact - 1):.0e}"]
            except ValueError:
                seconds = np.inf
                cells += ["fails", ""]
            times.append(seconds)
        row(name, *cells, f"{min(times[1:]) / times[0]:.2g}" if peers else "")


if __name__ == "__main__":
    main()
