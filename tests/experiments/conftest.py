import pytest

import experiments.report
from tests.experiments.helpers import PLANT_FILE


@pytest.fixture
def no_report(monkeypatch):
    """Drawing takes longer than these studies do. Commands run as processes still draw."""
    monkeypatch.setattr(experiments.report, "write_report", lambda *_: None, raising=False)


@pytest.fixture
def cart(tmp_path):
    """A user's plant, as FILE.py:NAME."""
    (tmp_path / "cart.py").write_text(PLANT_FILE)
    return f"{tmp_path / 'cart.py'}:Cart"
