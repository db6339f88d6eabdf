import math

import pytest

from pepaqn.markov.transient import evolution


@pytest.fixture
def no_squaring(monkeypatch):
    monkeypatch.setattr(evolution.Squares, "seconds", lambda self, span: math.inf)


@pytest.fixture
def only_uniformisation(no_squaring, monkeypatch):
    monkeypatch.setattr(evolution, "plan_elimination", lambda *arguments, **options: None)
