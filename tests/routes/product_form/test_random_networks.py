import numpy as np
import pytest
from routes.product_form.against_chain import assert_agrees, assert_close, system_of
from routes.product_form.random_networks import (
    COUNTER_FLAWS,
    JOB_FLAWS,
    JOB_SPELLINGS,
    arbitrary_model,
    counter_network,
    job_network,
)

import pepaqn
from pepaqn.limits import Limits
from pepaqn.routes.flow_equivalent.solution import find_subnetworks, solve_reduction
from pepaqn.routes.product_form import RecognisedNetwork, Refusal, recognise, solve_network

SPELLINGS = (*JOB_SPELLINGS, "mixed", "counters")
FLAWED = [(s, flaw) for s in SPELLINGS for flaw in (COUNTER_FLAWS if s == "counters" else JOB_FLAWS)]


def written(spelling, seed, flaw=None, most_states=600):
    """The first network from this seed whose chain is small."""
    rng = np.random.default_rng([seed, SPELLINGS.index(spelling)])
    while True:
        text = counter_network(rng, flaw) if spelling == "counters" else job_network(rng, spelling, flaw)
        parts = system_of(text).components
        jobs = [number for number, part in enumerate(parts) if not part.name.startswith(("Q", "C"))]
        if system_of(text).restricted(jobs).state_bound() <= most_states:
            return text


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_network_is_recognised_and_agrees_with_its_chain(spelling, seed):
    system = system_of(written(spelling, seed))
    found = recognise(system)
    assert isinstance(found, RecognisedNetwork), found
    assert_agrees(system, solve_network(found), seed)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(("spelling", "flaw"), FLAWED)
def test_one_flaw_sends_a_network_to_the_chain(spelling, flaw, seed):
    model = pepaqn.parse(written(spelling, seed, flaw, most_states=300))
    assert isinstance(recognise(model.system), Refusal)
    if seed == 0:
        assert_close(model.solve().population, model.solve("ctmc").population)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("spelling", ["station", "formula", "passive", "array"])
def test_flow_equivalent_servers_are_exact_in_a_network(spelling, seed):
    systems = (system_of(written(spelling, 100 * seed + attempt)) for attempt in range(100))
    system, reduction = next((s, found) for s in systems if not isinstance(found := find_subnetworks(s), Refusal))
    assert_agrees(system, solve_reduction(reduction, Limits()), seed)


@pytest.mark.parametrize("seed", range(4))
def test_whatever_is_accepted_has_a_chain_that_agrees(seed):
    rng, accepted = np.random.default_rng(seed), 0
    for _ in range(150):
        try:
            system = system_of(arbitrary_model(rng))
        except pepaqn.ModelError:
            continue
        if isinstance(found := recognise(system), RecognisedNetwork) and system.state_bound() < 500:
            accepted += 1
            assert_agrees(system, solve_network(found), seed, trials=1)
    assert accepted
