"""A name that one option takes, all take."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import robustpen as rp

X, y, _ = rp.datasets.make_regression(90, 3, coef=[3, 0, -2])
FRAME = pd.DataFrame(X, columns=list("abc")).assign(y=y, g=list("uvw") * 30)
DUMMIES = ["g[T.v]", "g[T.w]"]


def model(**options):
    return rp.LeastSquaresLasso.from_formula("y ~ g + a + b + c", FRAME, **options)


@pytest.mark.parametrize(
    "factors", [{"pair": 0}, pd.Series({"pair": 0, "g": 1, "a": 1})], ids=["dict", "Series"]
)
def test_penalty_factor_takes_a_group(factors):
    groups = {"pair": ["b", "c"]}
    by_place = model(penalty_groups=groups, penalty_factor=[1, 1, 1, 0, 0]).fit(10.0)
    found = model(penalty_groups=groups, penalty_factor=factors).fit(10.0)
    assert found.params.equals(by_place.params)
    assert found.params.index[found.params != 0].tolist() == ["Intercept", "b", "c"]


def test_positive_takes_a_group():
    assert model(penalty_groups={"last": "c"}, positive="last").fit(0.01).params["c"] == 0


def test_inference_takes_a_term():
    fit = model().fit(0.1)
    assert fit.inference("g").params.equals(fit.inference(DUMMIES).params)


def test_inference_prefers_a_group_to_a_term_of_its_name():
    fit = model(penalty_groups={"g": ["g", "b"]}).fit(0.1)
    assert fit.inference("g").params.index.tolist() == [*DUMMIES, "b"]


def test_start_params_takes_a_term():
    assert_allclose(model().fit(0.1, start_params={"g": 1}).params, model().fit(0.1).params)
    with pytest.raises(ValueError, match="must be finite"):
        model().fit(0.1, start_params={"g": np.nan})


def test_the_plot_of_a_process_takes_a_term():
    process = rp.quantile_process("y ~ g + a", FRAME, q=[0.3, 0.7], alpha=0.01)
    assert [ax.get_title() for ax in process.plot(columns="g").axes][:2] == DUMMIES
