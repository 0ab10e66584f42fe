import io
import json
import pickle

import numpy as np
import pytest
from matplotlib import rc_context
from matplotlib.figure import Figure
from matplotlib.image import imread
from matplotlib.text import Text
from scipy import integrate

import crabbayes as cb
from crabbayes.report.figures import PLOTS
from crabbayes.report.fitted import fitted
from crabbayes.report.plots import style
from crabbayes.report.plots.named import merged_notes, runs_of

# Matplotlib would fail on this as mathematics.
AWKWARD = r"$\nonsense^$ <b>&"


def relabelled(posterior, **changes):
    copy = posterior.copy()
    stock = cb.stock_of(posterior).with_changes(changes)
    copy.attrs = posterior.attrs | {"stock": json.dumps(stock.to_dict())}
    return copy


def shortened(posterior, draws=12):
    return posterior.isel(draw=slice(draws), missing_dims="ignore").copy()


def texts(figure):
    return " | ".join(text.get_text() for text in figure.findobj(Text)).replace("\n", " ")


def drawn(ax, label):
    (line,) = [line for line in ax.lines if line.get_label() == label]
    return line.get_xydata().T


def pooled(posterior, group, name):
    values = posterior[group][name].values
    return values.reshape(-1, *values.shape[2:])


@pytest.mark.parametrize("name", [name for name in PLOTS if name != "tags"])
def test_every_plot_takes_several_runs_and_marks_one_that_has_not_converged(posterior, name):
    figure = getattr(cb.plot, name)({"_base": posterior, AWKWARD: shortened(posterior)})
    assert isinstance(figure, Figure)
    assert figure.axes[0].get_ylabel() and any(ax.get_xlabel() for ax in figure.axes)
    shown = texts(figure)
    assert "_base" in shown and f"{AWKWARD}: NOT CONVERGED" in shown
    assert style.UNCONVERGED in [text.get_text() for text in figure.texts]
    assert not any(t.get_parse_math() for t in figure.findobj(Text) if "$" in t.get_text())
    # That is how it reaches the second process.
    assert pickle.loads(pickle.dumps(figure)).get_suptitle() == figure.get_suptitle()


@pytest.mark.parametrize("end", [5, 140_000, 14_000_000])
def test_the_last_label_stays_within_the_figure(end):
    figure, (ax,) = style.panels(plain=True)
    ax.set_xlim(0, end)
    style.finish(figure, "Title").draw_without_rendering()
    assert ax.get_xticks()[-1] == end
    assert ax.get_xticklabels()[-1].get_window_extent().x1 < figure.bbox.x1


def test_a_png_has_the_pixels_that_matplotlib_would_save():
    figure, (ax,) = style.panels(plain=True)
    style.band(ax, range(9), np.random.default_rng(0).normal(size=(50, 9)))
    ours = imread(io.BytesIO(style.png(style.finish(figure, "Title"))))
    # Importing PreliZ, as other tests do, changes how figures are cropped.
    with rc_context({"text.hinting": "no_hinting", "savefig.bbox": "standard"}):
        figure.savefig(saved := io.BytesIO(), dpi=style.DPI)
    np.testing.assert_array_equal(ours, imread(io.BytesIO(saved.getvalue())))


def test_a_converged_figure_has_the_stocks_notes_and_no_stamp(posterior):
    import matplotlib.pyplot as plt

    figure = cb.plot.mmb(relabelled(posterior, name=AWKWARD, notes=[f"Reduced {AWKWARD}"]))
    assert f"Reduced {AWKWARD}" in texts(figure) and "CONVERGED" not in texts(figure)
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert not plt.get_fignums()


@pytest.mark.parametrize("sigma_b", [0, 0.3])
def test_the_ofl_plot_marks_the_advised_abcs(posterior, sigma_b):
    settings = {"pstar": 0.3, "buffer": 0.25, "sigma_b": sigma_b, "units": "million lb"}
    found = cb.advise(posterior, **settings).attrs["summary"]
    left, right = cb.plot.ofl(posterior, **settings).axes
    marks = {m.get_marker(): m.get_xydata()[0] for m in right.lines if len(m.get_xdata()) == 1}
    assert marks["o"] == pytest.approx([found["abc"]["pstar"], 0.3], rel=2e-3)
    assert marks["s"] == pytest.approx([found["abc"]["buffer"], found["implied"]["pstar"]])
    catch, density = left.lines[0].get_xydata().T
    area = integrate.cumulative_trapezoid(density, catch, initial=0)
    assert area == pytest.approx(right.lines[0].get_ydata(), abs=0.02)
    assert left.get_xlabel() == "OFL (million lb)"


def test_a_named_list_is_summed_as_areas(posterior):
    ax = cb.plot.buffer({"one": posterior, "two": [posterior, posterior]}, pstar=0.2).axes[1]
    marked = [
        line.get_ydata()[0]
        for line in ax.lines
        if line.get_marker() == "o" and line.get_xydata().size
    ]
    both = cb.advise([posterior, posterior], pstar=0.2).attrs["summary"]["abc"]["pstar"]
    assert marked[1] == pytest.approx(both) and marked[1] > 2 * marked[0]


def test_mmb_is_the_median_within_a_95_percent_band(posterior):
    (ax,) = cb.plot.mmb(posterior, units="kt").axes
    lower, median, upper = np.quantile(
        pooled(posterior, "posterior", "mmb") / 1000, [0.025, 0.5, 0.975], axis=0
    )
    assert drawn(ax, "MMB")[1] == pytest.approx(median)
    outline = ax.collections[0].get_paths()[0].vertices
    assert np.unique(outline[outline[:, 0] == 1990, 1]) == pytest.approx([lower[12], upper[12]])


def test_the_ofls_point_lies_on_the_control_rule(posterior):
    (ax,) = cb.plot.control_rule(posterior).axes
    rule = next(line for line in ax.lines if len(line.get_xdata()) == 300)
    mmb, f = next(line for line in ax.lines if line.get_marker() == "*").get_xydata()[0]
    assert np.interp(mmb, *rule.get_xydata().T) == pytest.approx(f, rel=0.03)


def test_curves_show_each_period_and_m_its_die_off(posterior):
    pot = cb.plot.selectivity(posterior).axes[0]
    assert [t.get_text() for t in pot.get_legend().get_texts()] == ["2009–2017", "1978–2008"]
    key = cb.plot.selectivity({"a": posterior, "b": posterior}).axes[0].get_legend()
    assert [t.get_text() for t in key.get_texts()][1:3] == ["a: 1978–2008", "b: 2009–2017"]
    late = pooled(posterior, "posterior", "selectivity.pot.values.since_2009")
    assert pot.lines[0].get_ydata() == pytest.approx([*np.median(late, axis=0), 1], abs=0.02)
    years, m = cb.plot.natural_mortality(posterior).axes[0].lines[0].get_xydata().T
    die_off = 0.18 * np.exp(np.median(pooled(posterior, "posterior", "m.male.1998")))
    assert m == pytest.approx(np.where(years == 1998, die_off, 0.18), rel=0.03)


def test_fitted_values_give_back_the_saved_log_likelihood(posterior):
    from scipy import stats

    series = fitted(posterior).series["index.nmfs"]
    again = stats.lognorm(series.dispersion, scale=series.predicted).logpdf(
        series.likelihood.observed
    )
    saved = pooled(posterior, "log_likelihood", "index.nmfs")
    assert again[[0, -1]] == pytest.approx(saved[[0, -1]])


def test_fits_show_the_data(posterior):
    stock = cb.stock_of(posterior)
    survey = drawn(cb.plot.indices(posterior).axes[0], "Observed, with its 95% interval")
    assert survey.T.tolist() == [[row.year, row.index] for row in stock.indices["nmfs"].rows]
    rows = stock.compositions["pot"].parts[0].by_time()
    means = [np.average(stock.midpoints, weights=row.values) for row in rows]
    sizes = drawn(cb.plot.mean_size(posterior).axes[0], "Observed, with its 95% interval")
    assert sizes[1] == pytest.approx(means)
    by_year = texts(cb.plot.compositions(posterior, "size.pot"))
    assert all(f"{row.year}, n = {row.sample_size:.0f}" in by_year for row in rows)


def test_a_prior_is_drawn_as_its_density(posterior):
    from scipy import stats

    (ax,) = cb.plot.parameters(posterior, "f.pot.log_mean").axes
    values, density = ax.lines[1].get_xydata().T
    prior = cb.stock_of(posterior).elements["f.pot.log_mean"].priors[0]
    assert density == pytest.approx(stats.norm(*prior.arguments).pdf(values))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda p: cb.plot.tags(p), "no tag returns"),
        (lambda p: cb.plot.compositions(p, "nmsf"), "did you mean 'nmfs'"),
        (lambda p: cb.plot.trace(p, "q.adgf"), "did you mean 'q.adfg'"),
        (lambda p: cb.plot.ofl(p, pstar=0.7), r"P\* must be"),
        (lambda p: cb.plot.mmb(p, units="stone"), "unknown unit"),
        (lambda p: cb.plot.mmb(cb.stock_of(p)), "expected a posterior"),
        (lambda p: cb.plot.kobe({}), "at least one"),
        (lambda p: cb.plot.mmb([p, relabelled(p, units={"biomass": "sacks"})]), "sacks"),
    ],
)
def test_bad_requests_get_one_message(posterior, call, message):
    with pytest.raises(cb.InputError, match=message):
        call(posterior)


def test_runs_get_distinct_names_and_notes_name_their_runs(posterior):
    assert len({run.name for run in runs_of([posterior, posterior])}) == 2
    notes = {"a": ["all", "some"], "b": ["all", "some"], "c": ["all"]}
    assert merged_notes(notes) == ["all", "a, b: some"]


def test_runs_can_be_told_apart_without_colour(posterior):
    (ax,) = cb.plot.mmb(dict.fromkeys("abcd", posterior)).axes
    assert len({line.get_linestyle() for line in ax.lines if line.get_label() in "abcd"}) == 4


def test_residual_plots_show_the_studys_residuals(posterior):
    study = cb.residuals(posterior)
    index = study["index_residuals"].query("series == 'nmfs'")
    shown = cb.plot.residuals_by_year(posterior).axes[0].lines[0].get_xydata()
    assert shown == pytest.approx(index[["year", "residual"]].to_numpy())
    assert cb.plot.qq(posterior).axes[0].lines[1].get_ydata() == pytest.approx(np.sort(shown[:, 1]))
    sizes = study["size_residuals"].query("series == 'adfg' and pearson > 0.3")
    filled = cb.plot.bubbles(posterior, "adfg").axes[0].collections[0]
    areas = dict(zip(map(tuple, filled.get_offsets().tolist()), filled.get_sizes(), strict=True))
    per_unit = [areas[row.year, row.size] / min(row.pearson, 5) for row in sizes.itertuples()]
    assert len(per_unit) > 5 and per_unit == pytest.approx([per_unit[0]] * len(sizes))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["nsrkc", "toy"])
def test_every_figure_draws_for_tags_shell_states_and_two_sexes(name, tmp_path):
    from tests.conftest import FIXTURES

    stock = cb.load(FIXTURES / "gmacs" if name == "toy" else name)
    with pytest.warns(cb.ConvergenceWarning):
        posterior = cb.sample(stock, draws=20, tune=20, chains=2, seed=1, progress=False)
    cb.write_report(posterior, tmp_path, progress=False)
    written = {path.stem for path in tmp_path.glob("figures/*.png")}
    needs = {"tags": stock.tags, "historical": stock.earlier_assessments}
    assert set(PLOTS) - written == {plot for plot, data in needs.items() if not data}
    titles = [ax.get_title() for ax in cb.plot.compositions(posterior).axes]
    assert any(title.endswith("female" if name == "toy" else "old") for title in titles)
