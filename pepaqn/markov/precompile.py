"""Run as a program, this compiles the kernels that most large chains need, by solving one."""

import numpy as np

from pepaqn.markov.generator import Generator
from pepaqn.markov.steady.long_run import steady_state
from pepaqn.markov.transient.evolution import evolve

_SWITCHES = 14


def main() -> None:
    """Independent switches make a chain that is too wide to eliminate, and quick to solve."""
    states, bits = np.arange(1 << _SWITCHES)[:, None], 1 << np.arange(_SWITCHES)
    row_start = np.arange(len(states) + 1) * _SWITCHES
    generator = Generator(row_start, (states ^ bits).ravel(), np.sign(states & bits).ravel(), np.array([1.0, 2.0]))
    steady_state(generator)
    evolve(generator, np.eye(1, generator.size)[0], [50.0], lambda probability: probability[:1])


if __name__ == "__main__":
    main()
