"""Names beside the points of a plot, measured as Matplotlib draws them."""

from itertools import combinations

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text

from kompart.render.plots.labels import name_points


@pytest.mark.parametrize("seed", range(3))
def test_no_name_covers_another_or_a_point(seed):
    points = np.vstack([(0, 0), 1 - np.random.default_rng(seed).uniform(0, 0.2, (10, 2))])
    figure = Figure(figsize=(5.2, 2.9))
    panel = figure.add_axes((0, 0, 1, 1), xlim=(-0.1, 1.1), ylim=(-0.1, 1.1))
    name_points(panel, points, ["", *"ABCDEFGHIJ"], points[:2], (5.2, 2.9))
    figure.draw_without_rendering()
    boxes = [Text.get_window_extent(label) for label in panel.texts]
    assert sorted(name for label in panel.texts for name in label.get_text().split(", ")) == list("ABCDEFGHIJ")
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))
    assert not any(box.count_contains(panel.transData.transform(points)) for box in boxes)
