import io
import math

import numpy as np
import pytest
from scipy import stats
from sklearn.metrics import make_scorer, mean_absolute_error, r2_score
from sklearn.model_selection import GroupKFold, ShuffleSplit

import robustpen as rp
from robustpen.selection.curve import CVCurve

X, y, _ = rp.datasets.make_regression(48, 10, noise="t3", random_state=1)
ALPHAS = np.geomspace(1, 0.01, 8)
LABELS = np.arange(48) % 4
WEIGHTS = np.random.default_rng(0).integers(0, 4, 48).astype(float)


def huber(r):
    return np.where(np.abs(r) <= 1, r**2 / 2, np.abs(r) - 0.5)


def by_hand(splits, error, w, y=y):
    scores, sizes = [], []
    for train, test in splits:
        path = rp.HuberLasso(y[train], X[train], delta=1, weights=w[train]).fit_path(ALPHAS)
        resid = y[test, None] - path.predict(X[test]).to_numpy()
        scores.append(np.average(error(resid), axis=0, weights=w[test]))
        sizes.append(w[test].sum())
    mean = np.average(scores, axis=0, weights=sizes)
    gaps = scores - np.array(scores)[:, [mean.argmin()]]
    spread = np.average((gaps - (mean - mean.min())) ** 2, axis=0, weights=sizes)
    return mean, np.sqrt(spread / (len(splits) - 1))


@pytest.mark.parametrize(
    ("score", "error"),
    [
        ("loss", huber),
        ("mae", np.abs),
        ("mse", np.square),
        (mean_absolute_error, np.abs),
        (lambda y, fitted: np.abs(y - fitted), np.abs),
        (lambda resid: resid**2, np.square),
        (np.abs, np.abs),
    ],
)
@pytest.mark.parametrize("w", [np.ones(48), WEIGHTS])
def test_curve_and_rules_by_hand(score, error, w):
    res = rp.HuberLasso(y, X, delta=1, weights=w).fit_cv(ALPHAS, cv=LABELS, score=score)
    mean, se = by_hand([(k != LABELS, k == LABELS) for k in range(4)], error, w)
    np.testing.assert_allclose(res.cv["mean"], mean, rtol=1e-8)
    np.testing.assert_allclose(res.cv["se"], se, atol=1e-8)
    assert res.alpha == res.alpha_min == ALPHAS[mean.argmin()]
    assert res.alpha_1se == ALPHAS[mean <= mean.min() + se].max()


@pytest.mark.parametrize(
    ("cv", "groups"),
    [(ShuffleSplit(6, test_size=9, random_state=0), None), (GroupKFold(3), np.arange(48) // 4)],
)
def test_splitters_and_their_splits(cv, groups):
    splits = list(cv.split(X, y, groups))
    mean, _ = by_hand(splits, huber, np.ones(48))
    model = rp.HuberLasso(y, X, delta=1)
    np.testing.assert_allclose(model.fit_cv(ALPHAS, cv=cv, groups=groups).cv["mean"], mean)
    np.testing.assert_allclose(model.fit_cv(ALPHAS, cv=iter(splits)).cv["mean"], mean)
    assert "x1" in rp.TukeyLasso(y, X, penalty="adaptive").fit_cv(cv=cv, groups=groups).selected


@pytest.mark.parametrize(("score", "error"), [("loss", huber), ("mae", np.abs)])
def test_the_curve_counts_a_far_response_in_full(score, error):
    far, w = np.where(np.arange(48) == 5, 1e5, y), WEIGHTS + 1
    res = rp.HuberLasso(far, X, delta=1, weights=w).fit_cv(ALPHAS, cv=LABELS, score=score)
    mean, se = by_hand([(k != LABELS, k == LABELS) for k in range(4)], error, w, far)
    np.testing.assert_allclose(res.cv["mean"], mean, rtol=1e-10)
    np.testing.assert_allclose(res.cv["se"], se, atol=1e-8)
    file = io.BytesIO()
    res.save(file)
    assert rp.load(io.BytesIO(file.getvalue())).cv.equals(res.cv)


def test_arguments_that_would_quietly_choose_a_wrong_alpha():
    model = rp.HuberLasso(y, X, delta=1)
    with pytest.raises(ValueError, match="lower is better"):
        model.fit_cv(score=r2_score)
    with pytest.raises(TypeError, match="score must be a function"):
        model.fit_cv(score=make_scorer(mean_absolute_error))
    with pytest.raises(TypeError, match="write cv=10"):
        model.fit_cv(10)
    with pytest.raises(TypeError, match="write n_alphas=20"):
        model.fit_path(20)
    with pytest.raises(TypeError, match="label for each row"):
        model.fit_cv(groups="site")
    assert model.fit_path(0).alphas.tolist() == [0]


def test_a_count_keeps_groups_together():
    model = rp.HuberLasso(y, X, delta=1)
    grouped, labelled = model.fit_cv(cv=4, groups=LABELS), model.fit_cv(cv=LABELS)
    np.testing.assert_allclose(grouped.cv, labelled.cv, atol=1e-12)


def test_one_split_has_no_standard_error():
    model, cv = rp.HuberLasso(y, X), ShuffleSplit(1, test_size=12, random_state=0)
    assert model.fit_cv(cv=cv).cv["se"].isna().all()
    with pytest.raises(ValueError, match="two folds"):
        model.fit_cv(cv=cv, rule="1se")


def test_rows_without_weight_play_no_part():
    keep = np.arange(48) % 6 == 0
    weighted = rp.HuberLasso(np.where(keep, y, 1e300), X[:, :3], weights=keep * 1e300).fit()
    cut = rp.HuberLasso(y[keep], X[keep, :3]).fit()
    assert weighted.nobs == 8 and weighted.scale == pytest.approx(cut.scale)
    np.testing.assert_allclose(weighted.cv, cut.cv, atol=1e-8)
    assert weighted.outliers(1).tolist() == (6 * cut.outliers(1)).tolist() != []


def test_rounding_breaks_no_tie():
    scores = np.array([[1.3, 1.0 + 1e-15, 1.0], [1.0, 1.0, 1.0], [1.0, 1.0, 1.0]])
    curve = CVCurve.of(scores, np.full(3, 1 / 3), "loss")
    assert (curve.position("min"), curve.position("1se")) == (1, 0)


def test_only_a_default_grid_grows():
    X, y, _ = rp.datasets.make_regression(40, 60, coef=[3, 0, -2], noise_scale=0)
    model = rp.HuberLasso(y, X, delta=1)
    path = model.fit_cv().path
    assert path.alphas[-1] / path.alphas[0] < 1e-6
    np.testing.assert_allclose(np.diff(np.log(path.alphas)), math.log(0.05) / 99)
    np.testing.assert_allclose(path.params, model.fit_path(path.alphas).params, atol=1e-8)
    assert len(model.fit_cv(alpha_min_ratio=0.1).cv) == 100


def test_max_features_cuts_the_curve():
    model = rp.HuberLasso(y, X, delta=1)
    cut, full = model.fit_cv(max_features=3).cv, model.fit_cv().cv
    assert cut.n_selected.max() == 3 < full.n_selected.iloc[len(cut)]
    np.testing.assert_allclose(cut["mean"], full["mean"].iloc[: len(cut)])


def test_adaptive_first_stage_is_fitted_inside_each_fold():
    first = rp.HuberLasso(y, X, delta=1).fit_cv(cv=LABELS).alpha
    model = rp.HuberLasso(y, X, delta=1, penalty="adaptive", penalty_scale=1)
    errors = []
    for k in range(4):
        train, test = k != LABELS, k == LABELS
        slopes = rp.HuberLasso(y[train], X[train], delta=1).fit(first).params.to_numpy()[1:]
        factors = 1 / (np.abs(slopes) * X[train].std(axis=0) + 1 / 36)
        path = rp.HuberLasso(y[train], X[train], delta=1, penalty_factor=factors).fit_path(ALPHAS)
        errors.append(huber(y[test, None] - path.predict(X[test]).to_numpy()).mean(axis=0))
    np.testing.assert_allclose(model.fit_cv(ALPHAS, cv=LABELS).cv["mean"], np.mean(errors, axis=0))


@pytest.mark.parametrize("name", ["aic", "bic", "ebic"])
def test_criteria_by_hand(name):
    X, y, _ = rp.datasets.make_regression(30, 60, noise_scale=2)
    model = rp.LeastSquaresLasso(y, X)
    res, path = model.fit(name), model.fit_path()
    df = path.n_selected[: (path.n_selected > 15).argmax()]
    rss = ((y[:, None] - path.predict().to_numpy()) ** 2).sum(axis=0)[: len(df)]
    expected = rss / res._about.tuning_scale**2 + df * (2 if name == "aic" else math.log(30))
    if name == "ebic":
        expected += [2 * math.log(math.comb(60, k)) for k in df]
    np.testing.assert_allclose(res.criterion, expected)
    assert res.alpha == path.select(name).alpha == path.alphas[expected.argmin()]


def test_criteria_need_a_small_model():
    with pytest.raises(ValueError, match="n/2"):
        rp.HuberLasso(y[:12], X[:12], delta=1, l1_ratio=0).fit("bic")


@pytest.mark.parametrize("k", [0.01, 0.3, 1.345])
def test_dispersion_of_the_huber_loss(k):
    inside = 2 * stats.norm.cdf(k) - 1
    variance = inside - 2 * k * stats.norm.pdf(k) + k**2 * (1 - inside)
    assert rp.losses.Huber(3 * k)._dispersion(3) == pytest.approx(9 * variance / inside, rel=1e-4)


@pytest.mark.parametrize("outliers", [0.0, 0.3])
@pytest.mark.parametrize("sigma", [0.01, 2.0])
def test_the_tuning_scale_is_near_the_noise(sigma, outliers):
    X, y, _ = rp.datasets.make_regression(400, 16, noise_scale=sigma, outliers=outliers)
    assert rp.StudentLasso(y, X).fit("bic")._about.tuning_scale == pytest.approx(sigma, rel=0.35)
