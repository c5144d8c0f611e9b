import csv
import io
import subprocess
import sys
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text
from scipy import sparse

import robustpen as rp
from robustpen.results.plots import canvas
from robustpen.results.plots.path import MOST_LINES

NAMES = [r"$\nope{$", "<b>x</b>", "_a_b", "=1,2", 7, "n" * 90]
X, y, _ = rp.datasets.make_regression(60, 6, coef=[3, 2, -2, 1, 1, 1])
y[5] += 50
FRAME = pd.DataFrame(X, [f"${i}^$" for i in range(60)], NAMES)
RESPONSE = pd.Series(y, FRAME.index, name="$^$")
MODEL = rp.HuberLasso(RESPONSE, FRAME, delta=1.5)
FIT = MODEL.fit(n_alphas=20)


def several(alpha):
    return [
        rp.compare(RESPONSE, FRAME, {"$_$": "squared", "b": "quantile"}, alpha=alpha, cv=2),
        rp.quantile_process(RESPONSE, FRAME, [0.25, 0.75], alpha=alpha),
        MODEL.stability_selection(alpha, n_resamples=3),
    ]


SEVERAL = several(0.01)
PLOTS = [FIT.path.plot, FIT.plot_cv, FIT.plot_diagnostics, *(res.plot for res in SEVERAL)]


def words(figure):
    """Draw the figure, which fails on a name read as mathematics, and return all its text."""
    figure.set_layout_engine("none")
    figure.draw_without_rendering()
    return [text.get_text() for text in figure.findobj(Text)]


def vertical_lines(ax):
    xs = [np.asarray(line.get_xdata()) for line in ax.lines]
    return [x[0] for x in xs if len(x) == 2 and x[0] == x[1]]


@pytest.mark.parametrize("plot", PLOTS)
def test_a_plot_goes_into_the_given_axes(plot):
    figure = Figure()
    spare, ax = figure.subfigures(2)[0].subplots(2)
    assert plot(ax=ax) is figure and ax.has_data() and not spare.has_data()
    with pytest.raises(TypeError, match="ax must be"):
        plot(ax=figure)


@pytest.mark.parametrize("plot", [PLOTS[0], *PLOTS[3:]])
def test_names_stay_text_in_plots(plot):
    found = words(plot())
    assert {r"\$\nope{\$", "<b>x</b>", "_a_b", "7"} <= set(found) and "n" * 90 not in found


@pytest.mark.parametrize("res", [FIT, FIT.path, *SEVERAL])
def test_names_stay_text_in_notebooks_and_tables(res):
    html, latex = res._repr_html_(), res._repr_latex_()
    assert html == res.summary().as_html() and "&lt;b&gt;x" in html and "<b>" not in html
    assert r"\_a\_b" in latex and r"\$\textbackslash{}nope\{\$" in latex
    assert "'=1,2" in [row[0] for row in csv.reader(io.StringIO(res.summary().as_csv())) if row]


def test_plots_go_through_pyplot_only_once_it_is_imported():
    code = """if True:
        import sys, matplotlib, robustpen as rp
        res = rp.LeastSquaresLasso([1, 2, 4, 3], [1, 2, 3, 5]).fit()
        figure = res.plot_cv()
        assert figure._repr_png_().startswith(b"\\x89PNG")
        assert "matplotlib.pyplot" not in sys.modules
        matplotlib.use("agg")
        figure.show()
        plt = sys.modules["matplotlib.pyplot"]
        assert plt.gcf() is figure
        later = [res.plot_cv(), res.plot_diagnostics()]
        assert list(map(plt.figure, plt.get_fignums())) == [figure, *later]
    """
    subprocess.run([sys.executable, "-W", "ignore", "-c", code], check=True)


def test_the_path_shows_standardised_coefficients_and_its_own_fits_alpha():
    ax = FIT.path.plot(n_labels=1).axes[0]
    wanted = FIT.path.params[NAMES[0]] * X[:, 0].std()
    np.testing.assert_allclose(ax.lines[1].get_xydata(), wanted.reset_index())
    assert len(ax.collections[0].get_segments()) == 5 and vertical_lines(ax) == [FIT.alpha]
    path = MODEL.fit_path(n_alphas=10)
    fits = [path.select(criterion) for criterion in ("aic", "ebic")]
    assert all(vertical_lines(fit.path.plot().axes[0]) == [fit.alpha] for fit in fits)
    assert vertical_lines(path.plot().axes[0]) == []


def test_the_cv_plot_shows_the_curve_and_both_rules():
    ax = FIT.plot_cv().axes[0]
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), FIT.cv["mean"])
    assert vertical_lines(ax) == [FIT.alpha_min, FIT.alpha_1se]
    with pytest.raises(AttributeError, match="only after cross-validation"):
        MODEL.fit(0.1).plot_cv()


@pytest.mark.parametrize("grid", [[1, 0.1, 0], [0], [0.5], [0.5, 0], [0.5, 0.5], [0.31, 0.3]])
def test_every_alpha_is_on_the_axis(grid):
    res = MODEL.fit_cv(grid, cv=[(np.arange(40), np.arange(40, 60))])
    for figure in (res.path.plot(), res.plot_cv()):
        ax = figure.axes[0]
        places = (ax.transScale + ax.transLimits).transform([(alpha, 0) for alpha in grid])[:, 0]
        assert ((places > 0) & (places < 1)).all() and len(set(places)) == len(set(grid))
        [top] = ax.child_axes
        marks = (top.transScale + top.transLimits).transform([(x, 0) for x in top.get_xticks()])
        for (mark, _), label in zip(marks, top.get_xticklabels(), strict=True):
            [size] = set(res.path.n_selected[np.isclose(places, mark)])
            assert label.get_text() == str(size)


def test_a_ridge_path_draws_only_the_largest_columns():
    wide_X, wide_y, _ = rp.datasets.make_regression(20, 700)
    path = rp.LeastSquaresLasso(wide_y, sparse.csc_matrix(wide_X), l1_ratio=0).fit_path([9, 3])
    ax = path.plot().axes[0]
    assert len(ax.collections[0].get_segments()) + 7 == MOST_LINES
    assert "500 of 700" in ax.get_xlabel()


def test_diagnostics_mark_and_name_the_outliers():
    figure = FIT.plot_diagnostics(threshold=3)
    marked = figure.axes[0].lines[1].get_ydata()
    np.testing.assert_allclose(marked, FIT.resid[FIT.outliers(3)] / FIT.scale)
    assert r"\$5^\$" in words(figure) and figure.axes[0].get_yscale() == "symlog"


@pytest.mark.parametrize("response", [np.ones(60), X[:, 0], np.r_[1e300, y[1:]]])
@pytest.mark.filterwarnings("error")
def test_diagnostics_of_perfect_and_wild_fits(response):
    res = rp.QuantileLasso(response, X, weights=np.arange(60) < 50).fit(0)
    assert any("of 50 rows" in text for text in words(res.plot_diagnostics()))


def test_nothing_selected():
    for res in [MODEL.fit_path([1e3, 1e2]), *several(1e3)]:
        assert any(text.startswith("No ") for text in words(res.plot()))
        assert NAMES[1] not in str(res.summary())


def test_the_process_plot_takes_columns():
    process = SEVERAL[1]
    axes = process.plot(columns=["Intercept", 7]).axes
    np.testing.assert_array_equal(axes[1].lines[1].get_ydata(), process.params.loc[7])
    with pytest.raises(ValueError, match="nearest names are 'Intercept'"):
        process.plot(columns="intercept")


def test_a_loaded_fit_plots(tmp_path):
    FIT.save(tmp_path / "fit")
    loaded = rp.load(tmp_path / "fit")
    ax = loaded.path.plot().axes[0]
    assert ax.get_ylabel() == "Coefficient" and vertical_lines(ax) == [FIT.alpha]
    assert words(loaded.plot_cv()) == words(FIT.plot_cv())
    assert words(loaded.plot_diagnostics()) == words(FIT.plot_diagnostics())


@pytest.mark.parametrize("seed", range(5))
def test_labels_keep_their_order_and_apart(seed):
    heights = np.random.default_rng(seed).beta(0.2, 0.2, 9)
    spread = canvas.spread_out(heights, 0.05)[np.argsort(heights)]
    assert np.diff(spread).min() > 0.0499 and spread[0] >= 0 and spread[-1] <= 1


def test_all_genes_select_keratin_8():
    try:
        df = rp.datasets.fetch_nci60(download=False)
    except FileNotFoundError:
        pytest.skip("the NCI-60 table is not on this machine")
    res = rp.HuberLasso.from_formula("KRT18 ~ .", df).fit()
    assert "209008_x_at" in res.selected and "209008_x_at" in words(res.path.plot())


def test_a_factor_on_the_axis_keeps_clear_of_the_sizes():
    figure = rp.LeastSquaresLasso(1e4 * y, X).fit(n_alphas=5).plot_cv()
    figure.draw_without_rendering()
    factor, top = figure.axes[0].yaxis.get_offset_text(), figure.axes[0].child_axes[0]
    assert factor.get_text() == "1e9"
    boxes = [label.get_window_extent() for label in top.get_xticklabels()]
    assert not factor.get_window_extent().count_overlaps(boxes)


def test_a_comparison_shows_every_loss_with_a_key_and_labels_apart():
    X, y, _ = rp.datasets.make_regression(60, 40, coef=[3, 3])
    y[:3], X[:3, 39] = 300, 20
    frame = pd.DataFrame(X).add_prefix("channel ")
    both = rp.compare(y, frame, ["squared", "quantile"], alpha=0.1, cv=2)
    ax = both.plot(max_columns=2).axes[3]
    assert [label.get_text() for label in ax.get_xticklabels()].count("channel 39") == 1
    assert {row for marks in ax.collections for _, row in marks.get_offsets()} == {0, 1}
    assert len(ax.get_legend().get_texts()) == 5
    for count in (5, 9):
        figure = both.plot(max_columns=count)
        figure.draw_without_rendering()
        labels = figure.axes[3].get_xticklabels()
        boxes = [label.get_window_extent() for label in labels]
        assert labels[0].get_rotation() or all(a.x1 + 3 < b.x0 for a, b in pairwise(boxes))


def test_a_penalty_prints_under_its_own_name():
    for mix, name in [(0, "ridge"), (0.5, "elastic net, l1_ratio=0.5"), (1, "lasso")]:
        model = rp.HuberLasso(y, X, delta=1, l1_ratio=mix)
        assert repr(model).endswith(f", {name}>")
        assert f"), {name}, alpha" in repr(model.fit(0.1))
