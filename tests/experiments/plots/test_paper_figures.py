import re
import runpy
from pathlib import Path

import pytest
from PIL import Image

SCRIPT = Path(__file__).parents[3] / "examples" / "paper_figures.py"


def test_the_example_redraws_both_examples_with_the_papers_costs(tmp_path, capsys):
    runpy.run_path(str(SCRIPT))["main"](str(tmp_path))
    costs = [float(cost) for cost in re.findall(r"cost (\S+)", capsys.readouterr().out)]
    assert costs[:3] == [23.90, 24.05, 24.16]
    assert costs[3:] == pytest.approx([102640.121, 102654.212, 102704.009], abs=0.02)
    for example in ("double-integrator", "vehicle"):
        assert (tmp_path / f"{example}.pdf").read_bytes().startswith(b"%PDF")
        with Image.open(tmp_path / f"{example}.png") as image:
            assert len(image.getcolors(10**6)) > 100
