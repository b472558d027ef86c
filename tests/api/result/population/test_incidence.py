"""Cumulative incidence: against R's Aalen–Johansen estimate, identities, and the bootstrap."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from rankaft import InferenceWarning, RankAFT, cumulative_incidence, datasets

NEW = np.array([[0, 0], [1, -0.5]])


def causes(n=200, seed=0, longest=6):
    rng = np.random.default_rng(seed)
    X = np.column_stack([rng.integers(2, size=n), rng.normal(size=n)])
    latent = np.exp(X @ [[0.5, -0.3], [0.4, 0.3]] + rng.normal(0.3, 0.8, (n, 2)))
    ends = np.column_stack([rng.uniform(0, longest, n), latent])
    return ends.min(axis=1), ends.argmin(axis=1), X


def fits_of(time, cause, X, **options):
    return {k: RankAFT(time, cause == k, X, **options).fit() for k in (1, 2)}


def se_of(found):
    width = special.logit(found.upper) - special.logit(found.lower)
    return width / (2 * stats.norm.ppf(0.975)) * found.estimate * (1 - found.estimate)


@pytest.mark.filterwarnings("ignore::rankaft.InferenceWarning")
def test_without_effects_it_is_aalen_johansen_with_tied_causes():
    pbc = datasets.load("pbc")
    models = {
        k: RankAFT(np.ceil(pbc["time"] / 100), pbc["status"] == k, pbc["age"]) for k in (1, 2)
    }
    fits = {k: model.fit(constraint=([[1]], 0)) for k, model in models.items()}
    found = cumulative_incidence(fits, [50], [10, 25, 40], level=0.95)
    # survfit(Surv(ceiling(time / 100), factor(status)) ~ 1, pbc): pstate and std.err
    assert_allclose(found[1].estimate[0], [0.01680643276, 0.06897167004, 0.08270206802])
    assert_allclose(found[2].estimate[0], [0.1821793602, 0.3622335894, 0.5542597626])
    assert_allclose(se_of(found[1])[0], [0.00629872640, 0.01430949964, 0.01704339861])
    assert_allclose(se_of(found[2])[0], [0.01890116026, 0.02607928602, 0.03853414857])


@pytest.mark.parametrize("given", [None, 0.4])
def test_the_incidences_and_overall_survival_add_to_one(given):
    fits, times = fits_of(*causes()), [0, 0.3, 0.8, 1.5]
    found = cumulative_incidence(fits, NEW, times, given=given)
    free = np.prod([fit.predict_survival(NEW, times, given=given) for fit in fits.values()], axis=0)
    assert_allclose(found[1] + found[2] + free, 1)
    assert cumulative_incidence(fits, NEW, 1)[1].shape == (2,)


def test_each_cause_may_have_strata_of_its_own_and_their_order_is_immaterial():
    time, cause, X = causes()
    labels = np.arange(200) % 2
    fits = fits_of(time, cause, X, clusters=np.arange(200) // 4)
    fits[2] = RankAFT(time, cause == 2, X, clusters=np.arange(200) // 4, strata=labels).fit()
    found, backwards = (
        cumulative_incidence(each, NEW, [0.5, 1], level=0.9, strata=[0, 1])
        for each in (fits, dict(reversed(fits.items())))
    )
    for k in fits:
        assert_allclose([found[k].lower, found[k].upper], [backwards[k].lower, backwards[k].upper])


def test_the_error_is_near_that_of_the_bootstrap():
    time, cause, X = causes(400)
    draws = [
        cumulative_incidence(fits_of(time[rows], cause[rows], X[rows]), NEW, 1)[1]
        for rows in np.random.default_rng(1).integers(400, size=(120, 400))
    ]
    found = cumulative_incidence(fits_of(time, cause, X), NEW, 1, level=0.95)
    assert_allclose(se_of(found[1]), np.std(draws, axis=0), rtol=0.2)


def test_it_is_not_certain_before_any_event_nor_known_beyond_the_largest_residual():
    with pytest.warns(InferenceWarning, match="NaN for 2 rows"):
        found = cumulative_incidence(fits_of(*causes(longest=1)), NEW, [0, 1e-6, 50], level=0.95)
    assert_allclose(found[1].estimate[0], [0, 0, np.nan])
    assert_allclose(found[1].upper[0], [0, -np.log(0.025) / 200, np.nan])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda r: {name: values[1:] for name, values in r.items()}, "their rows"),
        (lambda r: {name: values[::-1] for name, values in r.items()}, "their times"),
        (lambda r: r | {"entry": r["time"] / 9}, "their entries"),
        (lambda r: r | {"weights": 1 + r["X"][:, 0]}, "their weights"),
        (lambda r: r | {"clusters": np.arange(200) // 2}, "their clusters"),
        (lambda r: r | {"event": None}, "an event in two of the fits"),
        (
            lambda r: r | {"time": np.ceil(r["time"] * 9), "rounded_to": 1, "rounding": "up"},
            "rounded",
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:.*censored before the end of follow-up")
def test_fits_that_do_not_belong_together_are_refused(change, message):
    time, cause, X = causes()
    other = RankAFT(**change({"time": time, "event": cause == 2, "X": X})).fit()
    with pytest.raises(ValueError, match=message):
        cumulative_incidence({1: RankAFT(time, cause == 1, X).fit(), 2: other}, NEW, 1)


def test_it_needs_a_mapping_of_several_results():
    fits = fits_of(*causes())
    with pytest.raises(TypeError, match="must map each cause"):
        cumulative_incidence(list(fits.values()), NEW, 1)
    with pytest.raises(ValueError, match="two or more causes"):
        cumulative_incidence({1: fits[1]}, NEW, 1)
    with pytest.raises(ValueError, match="no strata"):
        cumulative_incidence(fits, NEW, 1, strata=0)


def fits_with_a_column_each():
    time, cause, X = causes()
    columns = {1: {"arm": X[:, 0]}, 2: {"x": X[:, 1]}}
    return {k: RankAFT(time, cause == k, own).fit() for k, own in columns.items()}


@pytest.mark.parametrize("some", [{"arm": [0, 1], "x": 0.5}, {"arm": 1, "x": [0, 0.5]}])
def test_a_single_value_is_repeated_for_a_fit_that_uses_no_other_column(some):
    fits, whole = fits_with_a_column_each(), {k: np.broadcast_to(v, 2) for k, v in some.items()}
    found, expected = (cumulative_incidence(fits, new, 1) for new in (some, whole))
    assert_allclose(list(found.values()), list(expected.values()))


def test_new_rows_that_the_fits_would_read_differently_are_refused():
    fits = fits_with_a_column_each()
    with pytest.raises(ValueError, match="X must name its columns"):
        cumulative_incidence(fits, [[1]], 1)
    with pytest.raises(ValueError, match="same length"):
        cumulative_incidence(fits, {"arm": [0, 1], "x": [0, 1, 2]}, 1)


@pytest.mark.filterwarnings("ignore::rankaft.UnboundedWarning")
def test_a_group_without_one_cause_is_named_and_answered_as_a_stratum():
    time, cause, X = causes()
    cause = np.where((cause == 2) & (X[:, 0] == 0), 0, cause)
    fits, new = fits_of(time, cause, X), [[0, 0], [1, 0]]
    with pytest.warns(InferenceWarning, match=r"NaN for 1 row \(0.*hazard of 2.*stratum"):
        found = cumulative_incidence(fits, new, 1)
    assert np.isnan(found[1]).tolist() == [True, False]
    new = {"x0": 0, "x1": 0}
    fits[2] = RankAFT(time, cause == 2, {"x1": X[:, 1]}, strata=X[:, 0]).fit()
    found = cumulative_incidence(fits, new, 1, strata=0)
    assert found[2] == 0
    assert_allclose(found[1], 1 - fits[1].predict_survival(new, 1))
