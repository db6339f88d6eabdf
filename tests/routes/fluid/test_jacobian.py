from random import Random

import numpy as np
import pytest
from plain_pepa import model_text
from random_models import tangled_model

import pepaqn
from pepaqn.routes.fluid.jacobian import Jacobian
from pepaqn.routes.population.flows import FlowMeter
from pepaqn.system.rates.tables import tabulate


def test_the_jacobian_is_the_derivative_of_the_compiled_drift():
    random, checked = Random(3), 0
    while checked < 25:
        text = model_text(*tangled_model(random))
        system = pepaqn.parse(text).system
        meter = FlowMeter(tabulate(system))
        counts = np.array([random.uniform(0.5, 2) for _ in meter.flows.drift])
        if not 0 < len(counts) < 30 or any(part.shared for part in system.components) or meter.measure(counts):
            continue
        jacobian = Jacobian(meter, counts, counts > 0)
        steps = 1e-6 * np.eye(len(counts))
        slopes = [(meter.checked(counts + h).drift.copy() - meter.checked(counts - h).drift) / 2e-6 for h in steps]
        assert jacobian.dense() == pytest.approx(np.transpose(slopes), abs=1e-6), text
        assert jacobian.solver(50.0)(50 * counts - counts @ np.array(slopes)) == pytest.approx(counts, abs=1e-6)
        checked += 1
