import math

import pytest

from pepaqn.markov.transient import stepping


@pytest.fixture
def no_squaring(monkeypatch):
    monkeypatch.setattr(stepping.Squares, "seconds", lambda self, span: math.inf)


@pytest.fixture
def only_uniformisation(no_squaring, no_chebyshev, monkeypatch):
    monkeypatch.setattr(stepping, "plan_elimination", lambda *arguments, **options: None)


@pytest.fixture
def no_chebyshev(monkeypatch):
    monkeypatch.setattr(stepping.Chebyshev, "stride", lambda self, now, span: 0.0)


@pytest.fixture
def only_implicit(no_squaring, no_chebyshev):
    """Beside the uniformisation that starts every course."""
