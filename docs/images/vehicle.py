"""Draw vehicle.png from a stored study: python docs/images/vehicle.py DIR"""

import io
import sys
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

from experiments import load_study

study = load_study(sys.argv[1])
figure = Figure(figsize=(13, 4.3), layout="constrained")
left, middle, right = figure.subplots(1, 3)
study.plot_trajectories("open-loop", ax=left)
study.plot_trajectories("shrinking", ax=middle)
study.plot_rates(ax=right)

# A palette of 256 colours keeps the file small.
buffer = io.BytesIO()
figure.savefig(buffer, format="png", dpi=130)
image = Image.open(buffer).convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE)
image.save(Path(__file__).with_suffix(".png"), optimize=True)
