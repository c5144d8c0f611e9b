import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.model_selection import KFold, ShuffleSplit
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import robustpen as rp
from robustpen.fitting.prediction_errors import error_scores
from robustpen.losses import Huber, Quantile

X, y, _ = rp.datasets.make_regression(60, 6, coef=[3, 0, -2], noise="t3")
FRAME = pd.DataFrame(X, columns=list("abcdef")).assign(y=y)
SCORES = ["mae", "rmse", "trimmed_rmse"]


def test_robust_losses_keep_the_rooms_coefficient_of_contaminated_boston():
    df = rp.datasets.load_boston()
    df.loc[::8, "medv"] *= 25
    res = rp.compare("medv ~ .", df, cv=2, n_alphas=20)
    assert list(res.params) == ["squared", "huber", "quantile", "exponential", "student", "tukey"]
    assert res.params.loc["rm", "huber":].between(3, 8).all()
    assert res.scores.trimmed_rmse.idxmax() == "squared"


def test_scores_are_those_of_models_tuned_on_each_training_set():
    splitter = KFold(3, shuffle=True, random_state=1)
    res = rp.compare(y, X, ["huber", "quantile"], cv=splitter)
    for name, model in [("huber", rp.HuberLasso), ("quantile", rp.QuantileLasso)]:
        parts = [y[b] - model(y[a], X[a]).fit().predict(X[b]) for a, b in splitter.split(X)]
        resid, row = np.concatenate(parts), res.scores.loc[name]
        np.testing.assert_allclose(res.held_out[name], resid, atol=1e-8)
        squares = np.sort(resid**2)
        wanted = [np.abs(resid).mean(), squares.mean() ** 0.5, squares[:54].mean() ** 0.5]
        np.testing.assert_allclose(row[SCORES], wanted)
        assert row.mae_se == pytest.approx(pd.Series([p.abs().mean() for p in parts]).sem())
        alone = model(y, X).fit()
        np.testing.assert_array_equal(res.params[name], alone.params)
        assert (row.alpha, row.n_selected) == (alone.alpha, alone.df_model)
        assert str(res.results[name].summary()) == str(alone.summary())


def test_held_out_rows_play_no_part_in_tuning():
    split, moved = [(np.arange(40), np.arange(40, 60))], y + 100.0 * (np.arange(60) >= 40)
    a, b = (rp.compare(each, X, "tukey", cv=split, penalty="adaptive") for each in (y, moved))
    np.testing.assert_allclose(b.held_out - a.held_out, 100)
    assert a.scores.mae_se.isna().all() and "n/a" in str(a.summary())


@pytest.mark.parametrize("seed", range(5))
def test_weighted_scores_equal_those_of_repeated_rows(seed):
    rng = np.random.default_rng(seed)
    resid, w, splits = rng.standard_t(2, 30), rng.integers(1, 4, 30), np.arange(30) % 4
    repeated = error_scores(resid.repeat(w), None, splits.repeat(w), 0.15)
    assert error_scores(resid, w / 3, splits, 0.15) == pytest.approx(repeated)


def test_a_huge_outlier_is_trimmed_and_overflows_nothing():
    scores = error_scores(np.array([1.0] * 27 + [1e300] * 3), None, np.arange(30) % 3, 0.1)
    assert scores["trimmed_rmse"] == pytest.approx(1) and np.isfinite(list(scores.values())).all()
    assert scores["rmse"] == pytest.approx(1e300 * 0.1**0.5)


def test_missing_and_weightless_rows_are_never_scored():
    df = FRAME.assign(w=1.0 + np.arange(60) % 3).set_axis([f"r{i}" for i in range(60)])
    df.loc["r3", "a"], df.loc["r4", "w"] = np.nan, 0
    folds = np.arange(60) % 3

    def double(x):
        return 2 * x

    res = rp.compare("y ~ double(a) + c", df, "squared", weights="w", cv=folds)
    resid = res.held_out["squared"].droplevel("split")
    assert set(df.index) - set(resid.index) == {"r3", "r4"}
    mae = np.average(resid.abs(), weights=df.w[resid.index])
    assert res.scores.mae["squared"] == pytest.approx(mae)
    assert "dropped for missing values: 1" in str(res.summary())


def test_groups_stay_together_in_both_kinds_of_split():
    groups, seen = np.arange(60) // 5, []

    def error(y_true, fitted):
        seen.append(np.bincount(groups[np.isin(y, y_true)]))
        return np.abs(y_true - fitted)

    res = rp.compare(y, X, "squared", cv=3, groups=groups, score=error, alphas=[0.1])
    rows = res.held_out.reset_index()
    assert (rows.groupby(groups[rows.row])["split"].nunique() == 1).all()
    assert set(np.concatenate(seen)) == {0, 5}


def test_repeated_splits_sparse_columns_and_keywords():
    options = {"losses": "huber", "cv": ShuffleSplit(4, test_size=20, random_state=0)}
    dense = rp.compare(endog=y, exog=X, **options)
    assert dense.n_splits == 4 and len(dense.held_out) == 80
    found = rp.compare(y, sparse.csr_matrix(X), **options)
    np.testing.assert_allclose(found.held_out, dense.held_out, atol=1e-6)
    np.testing.assert_allclose(found.predict(X)["huber"], dense.results["huber"].fittedvalues)
    assert str(pickle.loads(pickle.dumps(found)).summary()) == str(found.summary())


def test_a_dozen_rows():
    assert np.isfinite(rp.compare(y[:12], X[:12], cv=2, n_alphas=10).scores).all(axis=None)
    assert rp.compare(y[:12], X[:12], "squared", cv=12, n_alphas=5).n_splits == 12
    assert rp.quantile_process(y[:12], X[:12], [0.01, 0.99]).converged


def test_labels_of_losses():
    losses = [Huber(1), "huber", Quantile(0.25)]
    res = rp.compare(y, X, losses, alpha=0.1, cv=2)
    assert list(res.results) == ["huber(delta=1)", "huber", "quantile"]
    assert list(rp.compare(y, X, {"mine": Huber(2)}, alpha=0.1, cv=2).params) == ["mine"]


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        (rp.compare, {"losses": ["huber", Huber()]}, "'huber' more than once"),
        (rp.compare, {"losses": ["hubert"]}, "'mm', not 'hubert'"),
        (rp.compare, {"losses": []}, "empty"),
        (rp.compare, {"losses": [rp.HuberLasso]}, "a name, or an object"),
        (rp.compare, {"delta": 1}, r"rp.losses.Huber\(delta="),
        (rp.compare, {"penalti": "mcp"}, "'penalty'"),
        (rp.compare, {"solver": "simplex"}, "newton"),
        (rp.compare, {"cv": 61}, "more folds"),
        (rp.compare, {"inner_cv": 1}, "inner_cv"),
        (rp.compare, {"inner_cv": 55, "losses": "squared", "n_alphas": 2}, "training sets: cv=55"),
        (rp.compare, {"inner_cv": [([0, 1], [2])]}, "inner_cv splits"),
        (rp.compare, {"trim": 0.9}, "trim"),
        (rp.compare, {"subset": y > 0}, "subset needs a formula"),
        (rp.compare, {"endog": y}, "either a formula and data"),
        (rp.quantile_process, {"q": [0.3, 0.1 + 0.2]}, "0.3 more than once"),
        (rp.quantile_process, {"q": [0.5, 1]}, "q must be strictly between"),
        (rp.quantile_process, {"q": [np.nan]}, "q must be"),
        (rp.quantile_process, {"q": "0.5"}, "q must be a number"),
        (rp.quantile_process, {"q": []}, "empty"),
        (rp.quantile_process, {"alpha": 0.1, "rule": "1se"}, "unknown option 'rule'"),
    ],
)
def test_bad_input(function, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        function(y, X, **options)


def test_each_quantile_is_the_models_own_fit():
    res = rp.quantile_process("y ~ .", FRAME, q=[0.9, 0.1 + 0.2], subset=y > -5, rule="1se")
    assert res.q.tolist() == list(res.params) == [0.3, 0.9]
    for q in res.q:
        alone = rp.QuantileLasso.from_formula("y ~ .", FRAME, y > -5, q=q).fit(rule="1se")
        assert res.params[q].equals(alone.params) and res.alphas[q] == alone.alpha


def test_predicted_quantiles_never_cross():
    res = rp.quantile_process(y, sparse.csc_matrix(X), np.arange(0.1, 1, 0.1), alpha=0)
    new = 10 * X
    new[2, 0] = np.nan
    raw = np.column_stack([fit.predict(new) for fit in res.results.values()])
    assert (np.diff(raw) < 0).any()
    np.testing.assert_array_equal(res.predict(new), np.sort(raw))
    assert res.predict(new).isna().sum().eq(1).all() and res.predict().shape == (60, 9)


@pytest.mark.parametrize(
    "call",
    [
        lambda **options: rp.compare(y, X, [Huber(0.5), "quantile"], **options),
        lambda **options: rp.quantile_process(y, X, **options),
        lambda **options: rp.QuantileLasso(y, X).stability_selection(n_resamples=3, **options),
    ],
)
def test_one_warning_for_the_whole_call(call):
    with pytest.warns(ConvergenceWarning) as caught:
        res = call(alpha=0.001, max_iter=1)
    assert len(caught) == 1 and caught[0].filename == __file__
    assert "Warning" in str(res.summary())


def test_wide_tables_are_cut_and_split_to_fit_the_page():
    wide_X, wide_y, _ = rp.datasets.make_regression(50, 300)
    text = str(rp.quantile_process(wide_y, wide_X, np.arange(0.05, 1, 0.05), alpha=0.05).summary())
    assert max(map(len, text.splitlines())) == 78
    assert "the 30 most often selected" in text and "q=0.05" in text and "q=0.95" in text
