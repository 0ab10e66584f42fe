"""Saved posteriors: those of every released format open, and a damaged or newer one says so."""

import json
import random
import shutil

import h5py
import numpy as np
import pytest
import xarray as xr

import crabbayes as cb
from crabbayes.formats import netcdf
from tests.conftest import FIXTURES

FORMAT_1, FORMAT_2 = FIXTURES / "format1", FIXTURES / "format2"


@pytest.fixture(scope="module")
def saved():
    return cb.open(FORMAT_1)


def test_a_model_of_format_1_opens():
    stock = cb.load(FORMAT_1)
    assert sum(found.free.sum() for found in stock.estimated.values()) == 61
    assert stock.catch["pot_retained_male"].rows[0].catch == 283.1
    assert stock.seasons.m_shares[2015] == (0.3, 0, 0.33, 0.37)
    assert stock.parameters["m.male.2015-2016"].prior == "Normal(0, 1)"
    other = cb.load(FORMAT_1, scenario="no_die_off")
    assert other.parameters["m.male"].value == 0.2
    assert set(stock.estimated) - set(other.estimated) == {"m.male", "m.male.2015-2016"}


@pytest.mark.slow
def test_a_model_of_format_1_keeps_its_meaning():
    # GMACS 2.20.32 gives this for the folder that the model was converted from.
    assert cb.evaluate(cb.load(FORMAT_1)).objective == pytest.approx(236.75614415, abs=1e-6)


def test_a_posterior_of_format_1_opens_and_gives_advice(saved, command):
    assert cb.stock_of(saved) == cb.load(FORMAT_1)
    with h5py.File(FORMAT_1 / "posterior.nc") as file:
        ofl = file["posterior_predictive/ofl"][:]
    status, output, _ = command("advise", FORMAT_1, "--pstar", 0.4, "--json")
    found = json.loads(output)
    # Sixteen draws have not converged.
    assert (status, found["diagnostics"]["draws"]) == (3, 16)
    assert found["ofl"]["median"] == pytest.approx(np.median(ofl))
    assert found["abc"]["pstar"] == pytest.approx(np.quantile(ofl, 0.4))


def test_files_of_format_2_open():
    stock, saved = cb.load(FORMAT_2), cb.open(FORMAT_2)
    assert cb.stock_of(saved) == stock
    assert stock.harvest.f_years == ((2016, 2020),) and stock.specifications.rows[0].ofl == 300
    assert not stock.elements["recruitment.deviations"].follows_process
    assert saved["posterior"]["q.survey.drift"].shape == (2, 8, 6)


@pytest.mark.slow
@pytest.mark.parametrize("folder", [FORMAT_1, FORMAT_2], ids=["1", "2"])
def test_a_saved_stock_still_gives_what_was_saved_with_it(folder):
    saved = cb.open(folder)
    stock = cb.stock_of(saved)
    values = {name: saved["posterior"][name].values[0, 0] for name in stock.estimated}
    results = cb.evaluate(stock.with_values(values)).results
    assert results["mmb"] == pytest.approx(saved["posterior"]["mmb"].values[0, 0], rel=1e-9)
    assert results["ofl"] == pytest.approx(saved["posterior_predictive"]["ofl"].values[0, 0])


def test_a_saved_posterior_is_the_same_to_us_and_to_xarray(tmp_path, saved):
    path = tmp_path / "été 2 海" / "my run.nc"
    cb.save(saved, path)
    assert cb.open(path).identical(saved)
    assert xr.load_datatree(path, engine="h5netcdf").identical(saved)


def test_a_file_is_replaced_only_when_asked(tmp_path, saved):
    path = tmp_path / "posterior.nc"
    path.write_text("mine")
    with pytest.raises(cb.InputError, match="pass overwrite=True"):
        cb.save(saved, path)
    assert path.read_text() == "mine"
    cb.save(saved, path, overwrite=True)
    assert cb.open(tmp_path).attrs["seed"] == 1


def test_one_changed_bit_is_found(tmp_path):
    rng, raw = random.Random(1), (FORMAT_1 / "posterior.nc").read_bytes()
    for at in rng.sample(range(raw.rindex(netcdf.SEAL)), 50):
        changed = bytearray(raw)
        changed[at] ^= 1 << rng.randrange(8)
        (tmp_path / "posterior.nc").write_bytes(changed)
        with pytest.raises(cb.InputError, match="damaged: it does not match its checksum"):
            cb.open(tmp_path)


@pytest.mark.parametrize("kept", [0, 5, 1000, 50_000, -200])
def test_a_file_that_was_cut_short_is_one_message(tmp_path, command, kept):
    (tmp_path / "posterior.nc").write_bytes((FORMAT_1 / "posterior.nc").read_bytes()[:kept])
    status, _, error = command("advise", tmp_path)
    assert (status, error.count("\n")) == (2, 1)
    assert "posterior.nc: damaged, or not a netCDF file" in error


def edited(folder, attributes, without=None):
    """The posterior after another program has changed it in place."""
    with h5py.File(shutil.copy(FORMAT_1 / "posterior.nc", folder), "a") as file:
        file.attrs.update(attributes)
        if without:
            del file[without]
    return folder


def test_a_posterior_that_another_program_added_to_still_opens(tmp_path):
    assert cb.open(edited(tmp_path, {"seed": 5})).attrs["seed"] == 5


@pytest.mark.parametrize(
    ("attributes", "without", "cause"),
    [
        ({"crabbayes_format": 3}, "posterior", "format 3 is from a newer crabbayes"),
        ({"crabbayes_format": "one"}, None, "not a crabbayes posterior"),
        ({"stock": '{"name": '}, None, "damaged, or from a newer crabbayes"),
        ({"stock": '{"new_key": 1}'}, None, "from a newer crabbayes .*unknown key 'new_key'"),
        ({}, "sample_stats", "incomplete: it lacks sample_stats/diverging"),
    ],
)
def test_a_newer_or_incomplete_posterior_says_so(tmp_path, attributes, without, cause):
    with pytest.raises(cb.InputError, match=cause):
        cb.open(edited(tmp_path, attributes, without))


def test_a_posterior_beyond_the_limit_is_not_loaded(monkeypatch):
    monkeypatch.setattr(netcdf, "MAX_BYTES", 1000)
    with pytest.raises(cb.InputError, match="more than the limit"):
        cb.open(FORMAT_1)


def test_an_unfinished_run_says_how_to_finish_it(tmp_path):
    (tmp_path / "checkpoint").mkdir()
    with pytest.raises(cb.InputError, match="the run is unfinished"):
        cb.open(tmp_path)
