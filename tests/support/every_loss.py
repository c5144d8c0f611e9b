"""Each model with a fixed shape, and both ways of building it."""

import pytest

import robustpen as rp

SHAPES = {
    rp.HuberLasso: {"delta": 1.0},
    rp.QuantileLasso: {"q": 0.4},
    rp.ExponentialLasso: {"tau": 0.1},
    rp.StudentLasso: {"nu": 4, "scale": 1.5},
    rp.TukeyLasso: {"c": 7.0},
    rp.LeastSquaresLasso: {},
}

every_model = pytest.mark.parametrize("model", SHAPES)


def shaped(model, y, X, **options):
    return model(y, X, **{**SHAPES[model], **options})


def by_arrays(model, data, **options):
    return shaped(model, data["y"], data.drop(columns="y"), **options)


def by_formula(model, data, **options):
    return model.from_formula("y ~ .", data, **{**SHAPES[model], **options})
