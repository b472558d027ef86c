"""The root-finders on functions with known crossings, away from survival data."""

import numpy as np
import pytest

from rankaft._solvers import (
    ROUNDS,
    Crossing,
    Lockstep,
    Tolerance,
    cross_line,
    descend,
    find_crossings,
    first_crossings,
    surround,
)
from rankaft._solvers.hull import nearest_in_hull
from rankaft._solvers.search import Search, Stop
from rankaft._solvers.simplicial import follow_simplices
from rankaft._support.linalg import OutOfRangeError

both = pytest.mark.parametrize("method", ["auto", "bisection"])
LIMITS = {"tolerance": Tolerance.of(1e-4), "budget": 20_000, "reach": 1e6}
ROOT = np.array([3.0, -2.0, 0.5])
RIDGE = np.array([[1, 0.99, 0], [0.99, 1, 0], [0, 0, 5]])


class Functions:
    """One function for each search, and a count of the calls that serve several at once."""

    def __init__(self, *functions):
        self.functions, self.joint_calls = functions, 0

    def g(self, points, needed=None):
        self.joint_calls += 1
        return np.array([[g(x)] for g, (x,) in zip(self.functions, points, strict=True)])

    def alone(self, index):
        return self.functions[index[0]]


def search_from_zero(functions, size, **options):
    start = np.zeros((len(functions.functions), 1, size))
    return find_crossings(functions, start, functions.g(start), **LIMITS | options)


def find_crossing(g, start, **options):
    found = search_from_zero(Functions(g), len(start), **options)
    plain = Crossing("found", found.points[0, 0], found.values[0, 0], 0, None, 0)
    return found.stragglers.get((0, 0), plain)._replace(n_evaluations=found.n_evaluations[0])


@both
def test_a_linear_function_is_solved_along_a_ridge(method):
    crossing = find_crossing(lambda x: RIDGE @ (ROOT - x), np.zeros(3), method=method, **LIMITS)
    assert crossing.found
    np.testing.assert_allclose(crossing.point, ROOT, atol=0.02)


@both
def test_a_function_that_is_never_small_is_certified_by_its_hull(method):
    def g(x):
        return np.where(x < ROOT, 1.0, -1.0)

    crossing = find_crossing(g, np.zeros(3), method=method, **LIMITS)
    assert crossing.found
    assert len(crossing.support) > 1
    np.testing.assert_allclose(crossing.point, ROOT, atol=1e-4)


def test_the_fallback_solves_a_function_that_spins():
    spin = np.array([[0.2, -1], [1, 0.2]])
    search = Search(lambda x: spin @ np.sign(ROOT[:2] - x), **LIMITS)
    with pytest.raises(Stop) as stop:
        follow_simplices(search, np.zeros(2))
    assert stop.value.crossing.found
    np.testing.assert_allclose(stop.value.crossing.point, ROOT[:2], atol=2e-4)


@both
def test_one_dimension_gives_the_middle_of_the_zero_set(method):
    crossing = find_crossing(
        lambda x: 1.0 * (x < 1) - (x > 4), np.zeros(1), method=method, **LIMITS
    )
    assert crossing.point == pytest.approx([2.5], abs=1e-4)


@both
def test_a_function_without_a_root_is_reported_as_diverged(method):
    assert find_crossing(np.ones_like, np.zeros(2), method=method, **LIMITS).status == "diverged"


@both
def test_the_budget_is_kept(method):
    calls = []

    def g(x):
        calls.append(x)
        return np.sign(ROOT - x)

    crossing = find_crossing(g, np.zeros(3), method=method, **{**LIMITS, "budget": 7})
    assert (crossing.status, crossing.n_evaluations, len(calls)) == ("budget", 7, 1 + 7)


def test_smooth_searches_share_their_calls_and_only_a_jump_goes_on_alone():
    smooth = [lambda x, k=k: np.tanh(k * ROOT / 20 - x) for k in range(1, 20)]
    functions = Functions(*smooth, lambda x: np.sign(ROOT - x))
    found = search_from_zero(functions, 3)
    np.testing.assert_allclose(found.points[:, 0], np.outer(range(1, 21), ROOT / 20), atol=1e-4)
    assert list(found.stragglers) == [(19, 0)]
    assert functions.joint_calls <= 15


def staircase(x):
    """Steps of 0.02 that never come within 0.01 of zero in any coordinate."""
    return (np.floor((np.linspace(-1, 2, len(x)) - x) / 0.02) + 0.5) * 0.02


def test_a_search_settles_for_enough_when_the_steps_are_coarser_than_its_goal():
    found = search_from_zero(Functions(staircase), 12, tolerance=Tolerance(1e-3, 0.05))
    assert 0.01 * 12**0.5 - 1e-9 < np.linalg.norm(staircase(found.points[0, 0])) <= 0.05
    assert found.n_evaluations[0] < 10


def test_a_search_that_insists_keeps_its_coarser_evidence_when_the_budget_ends():
    insist = {"tolerance": Tolerance(1e-9, 0.05, insist=True), "budget": 40}
    crossing = find_crossing(staircase, np.zeros(12), **insist)
    assert crossing.status == "budget"
    assert np.linalg.norm(crossing.value) <= crossing.precision <= 0.05


def valley(centre, height):
    """Flat along every axis but the first, where it jumps. Its root is `centre`."""
    slopes = np.linspace(1, 0.3, len(centre))
    first = np.arange(len(centre)) == 0
    return lambda x: slopes * (centre - x) + first * height / 2 * np.sign(centre - x)


def in_rows(function):
    return lambda points: np.array([function(x) for x in points])


@pytest.mark.parametrize("size", [2, 3])
def test_a_root_far_along_a_jump_is_followed_and_surrounded(size):
    centre = np.append(0.005, np.full(size - 1, 0.15))
    g = valley(centre, 5)
    crossing = surround(in_rows(g), g(np.zeros(size)), Tolerance(1e-3, 0.05), cheap=True)
    assert crossing.found
    assert np.linalg.norm(crossing.point - centre) < 0.05
    assert np.linalg.norm(crossing.support - crossing.point, axis=1).max() <= 0.05


def test_a_corner_of_high_jumps_is_surrounded_one_value_at_a_time():
    def g(x):
        return np.linspace(-9, 9, 6) - 30 * np.sign(x)

    crossing = surround(in_rows(g), g(np.zeros(6)), Tolerance(1e-3, 0.05), cheap=False)
    assert crossing.found
    assert not crossing.point.any()
    assert crossing.n_evaluations < 25


@pytest.mark.parametrize("cheap", [False, True])
def test_no_evidence_is_claimed_where_there_is_no_root(cheap):
    assert not surround(np.ones_like, np.ones(3), Tolerance(1e-3, 0.05), cheap).found


@pytest.mark.parametrize("root", [-300.0, -0.3, 2.0])
def test_a_line_is_bracketed_at_a_jump_in_steps_no_longer_than_allowed(root):
    tried = [0.0]

    def g(x):
        tried.append(x)
        return 0.5 if x < root else -7.0

    tolerance = Tolerance(1e-4, 0.05, longest_step=20)
    crossing = cross_line(g, 0.0, g(0.0), tolerance, 100, 1e6)
    low, high = np.sort(crossing.support[:, 0])
    assert low < root <= high <= low + 1e-4
    assert np.abs(np.diff(tried)).max() <= 20


@pytest.mark.parametrize("size", [1, 2])
def test_a_search_that_runs_out_of_range_is_reported_as_diverged(size):
    def g(x):
        if np.abs(x).max() > 100:
            raise OutOfRangeError
        return np.ones(size)

    assert find_crossing(g, np.zeros(size), method="bisection").status == "diverged"


def test_values_that_defeat_the_least_squares_still_get_convex_weights():
    weights = nearest_in_hull(np.array([[1.0, np.nan], [0.0, 1.0]]))
    np.testing.assert_allclose(weights, [0.5, 0.5])


def test_a_line_without_a_root_is_reported_as_diverged():
    assert find_crossing(np.ones_like, np.zeros(1)).status == "diverged"


def test_one_search_takes_the_steps_that_it_would_among_others():
    functions = Functions(staircase, valley(ROOT, 0.4), lambda x: RIDGE @ (ROOT - x))
    start, tolerance = np.zeros((3, 1, 3)), Tolerance(1e-3, 0.05, longest_step=2)
    lockstep = Lockstep(start, functions.g(start))
    lockstep.descend(functions.g, tolerance, ROUNDS)
    for k, g in enumerate(functions.functions):
        alone = [point for _, point, _ in descend(g, np.zeros(3), g(np.zeros(3)), tolerance)]
        np.testing.assert_allclose([point for point, _ in lockstep.trail((k, 0))], alone)


def test_first_crossings_are_found_together_and_are_infinite_if_there_is_none():
    functions = [lambda d: d - 2, lambda d: d**3 - 2, lambda d: -2 + 4 * (d > 7), lambda d: -1]
    sizes = []

    def together(which, distances):
        sizes.append(len(which))
        return [functions[k](d) for k, d in zip(which, distances, strict=True)]

    crossings = first_crossings(together, [2] * 4, 1e-6)
    assert crossings == pytest.approx([2, 2 ** (1 / 3), 7, np.inf], abs=1e-6)
    assert sizes[0] == 4
