"""Crossings and accepted sets of functions whose answers are known."""

import numpy as np
import pytest

from rankaft._inference.switching.scan import Scan


@pytest.mark.parametrize(("root", "slope"), [(0.3, 5), (-4, 1), (0.01, 500)])
def test_a_line_gives_its_root_and_limits(root, slope):
    scan = Scan.of(lambda x: slope * (root - x))
    assert scan.roots()[1] == pytest.approx([root], abs=1e-5)
    assert scan.hull(2) == pytest.approx([root - 2 / slope, root + 2 / slope], abs=1e-5)


def test_every_root_is_found_and_the_estimate_is_the_one_with_most_area():
    estimate, roots = Scan.of(lambda x: -50 * (x - 0.30) * (x - 0.34) * (x - 0.5)).roots()
    assert roots == pytest.approx([0.3, 0.34, 0.5], abs=1e-5)
    assert estimate == roots[2]


def test_the_interval_spans_an_island_between_the_points_of_the_grid():
    def z(x):
        return np.where(np.abs(x - 0.71) < 0.01, -1.9, np.maximum(-5 * x, -2.1))

    assert Scan.of(z).hull(2) == pytest.approx([-0.4, 0.72], abs=1e-5)


def test_a_jump_over_the_whole_band_is_the_interval():
    assert Scan.of(lambda x: np.where(x < 1, 3.0, -3.0)).hull(2) == pytest.approx([1, 1], abs=1e-5)


@pytest.mark.parametrize("beyond", [-1.0, np.nan])
def test_a_limit_is_infinite_if_z_levels_off_or_ends_inside_the_band(beyond):
    hull = Scan.of(lambda x: np.where(x < 1, -x, beyond)).hull(2)
    assert hull == pytest.approx([-2, np.inf], abs=1e-5)


def test_without_a_root_the_estimate_is_at_the_end_that_z_falls_towards():
    scan = Scan.of(lambda x: 1 + np.exp(-x))
    assert (scan.roots()[0], len(scan.roots()[1])) == (np.inf, 0)
    assert scan.hull(2) == pytest.approx([0, np.inf], abs=1e-5)
