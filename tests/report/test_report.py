import csv
import io
import json
import re
import warnings
from html import unescape

import numpy as np
import pandas as pd
import pytest

import crabbayes as cb
from crabbayes.report import files, tables
from crabbayes.report.fitted import fitted
from crabbayes.report.saved import save_study, saved_studies
from crabbayes.result import Result
from crabbayes.table import figure
from tests.conftest import ROOT
from tests.report.test_plots import pooled, relabelled, shortened

MARKUP = '=1+1 <script>document.title = "hacked"</script> </section> {{ 7 * 7 }} $\\x^$'
POUNDS = 453.59237


def words(page):
    """What a reader sees."""
    page = re.sub(r"<style>.*?</style>|</?sub>", "", page, flags=re.S)
    return re.sub(r"\s+", " ", unescape(re.sub(r"<[^>]*>", " ", page)))


def read(folder):
    return (folder / "report.html").read_text(encoding="utf-8")


def hostile(posterior):
    """Unconverged, with markup wherever a user can write."""
    labels = {"numbers": "<i>crab", "size": "$mm^$"}
    return relabelled(
        shortened(posterior), name=MARKUP, source=MARKUP, notes=[f"{MARKUP} note"], units=labels
    )


@pytest.fixture(scope="module")
def folder(posterior, tmp_path_factory):
    folder = tmp_path_factory.mktemp("report") / "a run é"
    folder.mkdir()
    cb.save(posterior, folder / "posterior.nc")
    assert cb.write_report(posterior, folder, pstar=0.4) == folder / "report.html"
    return folder


def test_the_page_opens_with_the_answer_and_needs_nothing_else(folder, posterior):
    page, found = read(folder), cb.advise(posterior, pstar=0.4).attrs["summary"]
    text = words(page)
    opening = text[: text.index("Status and catch specifications (t)")]
    assert f"OFL (median) {figure(found['ofl']['median'])} t" in opening
    assert f"ABC (P* = 0.4) {figure(found['abc']['pstar'])} t" in opening
    assert "Converged" in opening and "NOT CONVERGED" not in text
    titles = ["specifications (million lb)", "Basis for the OFL (t)", "Estimated parameters"]
    titles += ["Biomass and catch by year (t)", "Likelihood components", "seed=1"]
    places = [text.index(title) for title in titles]
    assert places == sorted(places)
    assert all(
        link.startswith(("#", "data:")) for link in re.findall(r'(?:src|href)="(.{5})', page)
    )
    assert page.count("<img") == len(list(folder.glob("figures/*.png"))) > 20


def test_the_tables_agree_with_the_draws_in_both_units(folder, posterior):
    ofl = pooled(posterior, "posterior_predictive", "ofl")
    coming = pd.read_csv(folder / "specifications.csv").set_index(["year", "unit"]).loc["2018/19"]
    expected = np.array([np.median(ofl), np.quantile(ofl, 0.4), 0.8 * np.median(ofl)])
    for unit, tonnes in (("t", 1), ("million lb", POUNDS)):
        given = coming.loc[unit, ["ofl", "abc_pstar", "abc_buffer"]].to_numpy()
        assert given == pytest.approx(expected / tonnes)
    basis = pd.read_csv(folder / "basis.csv").iloc[0]
    assert (basis["tier"], basis["m"], basis["years_for_b_msy"]) == ("4b", 0.18, "1978-2017")
    assert basis["f_ofl"] == pytest.approx(0.18 * (basis["mmb_over_b_msy"] - 0.1) / 0.9, rel=1e-3)
    assert pd.read_csv(folder / "draws.csv")["ofl"].to_numpy() == pytest.approx(ofl)
    q = pd.read_csv(folder / "parameters.csv", index_col=0).loc["q.adfg"]
    assert q["prior"] == "Uniform(0, 5)"
    assert q["posterior"] == pytest.approx(np.median(pooled(posterior, "posterior", "q.adfg")))


def test_catch_in_biomass_follows_from_the_fitted_series(folder, smbkc):
    """Landings are fitted in numbers, all of the last class, and discards in biomass."""
    fits = (
        pd.read_csv(folder / "fits.csv")
        .query("year == 1997")
        .groupby("series")["predicted"]
        .first()
    )
    year = pd.read_csv(folder / "annual_biomass.csv").query("unit == 't' and year == 1997").iloc[0]
    landed = fits["catch.retained"] * smbkc.sex["male"].weight[1997][-1]
    dead = (
        0.2 * fits["catch.discarded"] + 0.8 * fits["catch.trawl"] + 0.5 * fits["catch.fixed_gear"]
    )
    assert year["retained_catch"] == pytest.approx(landed)
    assert year["total_catch"] == pytest.approx(landed + dead, rel=0.01)


def test_an_unconverged_run_is_marked_and_its_text_stays_text(
    posterior, tmp_path, command, no_figures
):
    cb.save(hostile(posterior), tmp_path / "posterior.nc")
    status, out, _ = command("report", tmp_path, "--json")
    assert status == 3 and json.loads(out)["converged"] is False
    page = read(tmp_path)
    assert "<script" not in page and "<i>" not in page
    text = words(page)
    assert text.index("NOT CONVERGED") < text.index(f"{MARKUP} note") < text.index("OFL (median)")
    for path in tmp_path.glob("*.csv"):
        assert set(pd.read_csv(path)["warning"]) == {"NOT CONVERGED"}
    assert f"'{MARKUP} note" in set(pd.read_csv(tmp_path / "notes.csv")["note"])


def test_an_ofl_that_never_varies_is_reported(posterior, tmp_path, no_figures):
    fixed = posterior.copy(deep=True)
    fixed["posterior_predictive"]["ofl"] = 0 * fixed["posterior_predictive"]["ofl"] + 50
    assert "NOT CONVERGED" not in cb.write_report(fixed, tmp_path).read_text(encoding="utf-8")
    assert len(cb.plot.trace(fixed).axes) == 3
    assert cb.plot.ofl(fixed).axes[0].get_xlim()[1] > 50


def test_an_altered_graph_gets_what_was_saved_and_no_more(posterior, tmp_path, no_figures):
    altered = posterior.copy()
    altered.attrs = posterior.attrs | {"extended": 1, "altered": 1}
    cb.write_report(altered, tmp_path)
    assert "The graph was altered" in words(read(tmp_path))
    assert [path.name for path in tmp_path.glob("figures/*")] == ["mmb.png"]
    saved = -pooled(posterior, "log_likelihood", "index.adfg").sum(axis=1)
    parts = pd.read_csv(tmp_path / "components.csv", index_col=0)["negative_log_likelihood"]
    assert parts["index.adfg"] == pytest.approx(np.median(saved))


@pytest.mark.parametrize(
    ("labels", "shown", "note"),
    [
        ({"biomass": "t"}, ["t", "million lb"], None),
        ({"biomass": "1000_mt", "numbers": "1000s"}, ["1000_mt", "t", "million lb"], None),
        ({"biomass": "1000_mt", "numbers": "ones"}, ["1000_mt", "t", "million lb"], "2,117 kg"),
        ({"biomass": "Tonnes", "numbers": "millions"}, ["Tonnes", "million lb"], "is wrong"),
        ({"biomass": "UNKNOWN"}, ["UNKNOWN"], "cannot be converted"),
    ],
)
def test_units_are_converted_only_where_they_can_be(smbkc, labels, shown, note):
    stock = smbkc.with_changes(
        {"units": labels, "specifications": None, "earlier_assessments": None}
    )
    assert tables.shown_units(stock, labels["biomass"]) == shown
    assert [note in text for text in tables.unit_notes(stock)] == ([True] if note else [])


def test_csv_cells_are_never_formulas():
    risky = ["=1+1", "+A1", "-A1", "@SUM(A1)", "\t=1", " =1", "\r=1"]
    table = pd.DataFrame({"=head": [*risky, "-1.5", "a=b"], "n": -2.5}, index=["@row"] * 9)
    head, *rows = csv.reader(io.StringIO(files.csv_bytes(table).decode(), newline=""))
    assert head == ["name", "'=head", "n"]
    assert [row[1] for row in rows] == [*(f"'{cell}" for cell in risky), "-1.5", "a=b"]
    assert {(row[0], row[2]) for row in rows} == {("'@row", "-2.5")}


def test_a_new_report_replaces_its_own_files_and_keeps_the_users(tmp_path):
    files.publish(
        tmp_path, {"same.csv": b"1", "edited.csv": b"1", "old.csv": b"1", "kept.csv": b"1"}
    )
    for name in ("edited.csv", "kept.csv", "theirs.csv"):
        (tmp_path / name).write_text(name)
    aside = files.publish(tmp_path, dict.fromkeys(("same.csv", "edited.csv", "theirs.csv"), b"2"))
    assert [path.read_text() for path in aside] == ["edited.csv", "theirs.csv"]
    left = {path.name: path.read_text() for path in tmp_path.glob("*.csv") if path not in aside}
    assert left == {"same.csv": "2", "edited.csv": "2", "theirs.csv": "2", "kept.csv": "kept.csv"}


def test_saved_studies_accumulate_and_appear_in_the_report(posterior, tmp_path, no_figures):
    def save(title, posterior=None, figures=None, converged=True):
        tables = {"Rho": pd.DataFrame({"rho": [0.125, np.nan]}, index=["MMB", MARKUP])}
        with warnings.catch_warnings(action="ignore"):
            result = Result("../retro", title, tables, {}, {"rho": np.nan}, converged=converged)
        return save_study(tmp_path, result, figures or {}, posterior)

    cb.save(posterior, tmp_path / "posterior.nc")
    first = save(
        "Before", posterior=shortened(posterior), figures={"Peels": cb.plot.mmb(posterior)}
    )
    cb.write_report(posterior, tmp_path)
    second = save(MARKUP, posterior=posterior, converged=False)
    third = save("After")
    assert [path.name for path in (first, second, third)] == ["01-retro", "02-retro", "03-retro"]
    assert json.loads((second / "result.json").read_text())["rho"] is None
    page = read(tmp_path)
    before, after = words(page[page.index('id="studies"') :]).split("studies/01-retro")
    assert "another posterior" in before and "another posterior" not in after
    assert "MMB 0.125" in before and after.count("NOT CONVERGED") == 1
    assert after.count("After") == after.count("Reproducing the run") == 1
    assert 'alt="Peels"' in page and "<script" not in page

    (second / "study.json").write_text("{")
    with pytest.warns(cb.InputWarning, match="02-retro: damaged"):
        assert [study.title for study in saved_studies(tmp_path)] == ["Before", "After"]


def test_report_refuses_bad_input_before_writing(command, run_folder, tmp_path):
    for arguments in (
        [tmp_path / "none"],
        [run_folder, "--pstar", 0.9],
        [run_folder, "--units", "x"],
    ):
        status, _, error = command("report", *arguments, "--out", tmp_path / "out")
        assert status == 2 and error.startswith("Error: ")
    assert not (tmp_path / "out").exists()


def saved_run(posterior, folder):
    folder.mkdir(parents=True)
    cb.save(posterior, folder / "posterior.nc")
    return folder


def doubled(posterior):
    """The same fit, with twice the OFL."""
    other = posterior.copy(deep=True)
    other["posterior_predictive"]["ofl"].values[...] *= 2
    return other


def test_compare_gives_loo_and_the_ensemble(posterior, tmp_path, command, no_figures, monkeypatch):
    monkeypatch.chdir(tmp_path)
    posterior = shortened(posterior, 120)
    runs = (
        saved_run(posterior, tmp_path / "a/run"),
        saved_run(doubled(posterior), tmp_path / "b/run"),
    )
    status, out, _ = command("compare", *runs, "--weights", "3,1", "--json")
    found, ofl = json.loads(out), pooled(posterior, "posterior_predictive", "ofl")
    assert status == (0 if found["converged"] else 3)
    assert [row["run"] for row in found["loo"]] == ["a/run", "b/run"]
    assert found["ensemble"]["ofl"]["mean"] == pytest.approx(1.25 * ofl.mean())
    folder = tmp_path / "runs" / "comparison"
    text = words(read(folder))
    assert f"ensemble 1 2018/19 {figure(found['ensemble']['ofl']['median'])}" in text
    assert "Leave-one-out" in text and "Basis for the OFL (million lb)" in text
    coming = pd.read_csv(folder / "specifications.csv").query("unit == 't'").dropna(subset="ofl")
    assert coming["ofl"].to_numpy() == pytest.approx(np.median(ofl) * np.array([1, 2]))

    for arguments, message in [
        ([*runs, "--out", folder], "holds a report"),
        ([*runs, "--out", runs[0], "--overwrite"], "holds a run"),
        ([*runs, "--weights", "1;2"], "expected equal, stacking"),
        ([runs[0], runs[0] / "posterior.nc"], "given twice"),
        ([runs[0]], "two or more"),
    ]:
        status, _, error = command("compare", *arguments)
        assert status == 2 and message in error
    assert [path.name for path in folder.parent.iterdir()] == ["comparison"]


def test_runs_whose_data_differ_are_compared_without_loo(posterior, tmp_path, command, no_figures):
    other = hostile(posterior).copy(deep=True)
    other["observed_data"]["index.nmfs"].values[0] *= 2
    runs = saved_run(shortened(posterior), tmp_path / "base"), saved_run(other, tmp_path / "=other")
    status, out, _ = command("compare", *runs, "--out", tmp_path / "both")
    assert status == 3 and "index.nmfs has other observations" in out
    page = read(tmp_path / "both")
    assert "LOO is refused" in page and "NOT CONVERGED" in page and "<script" not in page
    advice = pd.read_csv(tmp_path / "both" / "advice.csv")
    assert list(advice["run"]) == ["base", "'=other", "ensemble"]
    assert command("compare", *runs, "--weights", "stacking", "--out", tmp_path / "none")[0] == 2


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::crabbayes.ConvergenceWarning")
def test_fits_are_drawn_from_the_likelihood_that_was_sampled(smbkc):
    import pymc as pm

    settings = {"draws": 10, "tune": 10, "chains": 1, "seed": 1, "progress": False}
    with cb.build(smbkc) as model:
        extra = pm.HalfNormal("extra", 0.3, shape=1)[0]
    assert cb.plot.indices(cb.sample(smbkc, model=model, **settings)).axes
    wider = cb.sample(smbkc, model=pm.do(model, {"extra_cv.adfg": extra}), **settings)
    cv = np.array([row.cv for row in smbkc.indices["adfg"].rows])
    extra_cv = wider["posterior"]["extra"].values.reshape(-1, 1)
    expected = np.sqrt(np.log1p(cv**2) + np.log1p(extra_cv**2))
    np.testing.assert_allclose(fitted(wider).series["index.adfg"].dispersion, expected)


def test_the_manual_lists_every_call_command_and_plot():
    from typer.main import get_command

    from crabbayes.cli import app

    docs = ROOT / "docs"
    pages = {"api.md": [*dir(cb), *get_command(app).commands], "plots.md": dir(cb.plot)}
    for page, names in pages.items():
        listed = re.findall(r"`([\w-]+)", (docs / page).read_text(encoding="utf-8"))
        assert not set(names) - set(listed), page
