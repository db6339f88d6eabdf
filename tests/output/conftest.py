from random import Random

import pytest
from plain_pepa import model_text
from random_models import tangled_model

import pepaqn
from pepaqn.resources import shipped_folder


@pytest.fixture
def example():
    return lambda name, **values: pepaqn.load(shipped_folder("examples") / f"{name}.pepa").with_parameters(values)


@pytest.fixture
def random_models():
    """Sound, small models in which anything goes, each with its solution."""

    def generate(seed, tries):
        random = Random(seed)
        for _ in range(tries):
            model = pepaqn.parse(model_text(*tangled_model(random)))
            try:
                solution = model.solve("ctmc", max_states=150)
            except (pepaqn.ModelError, pepaqn.LimitError):
                continue
            yield model, solution

    return generate
