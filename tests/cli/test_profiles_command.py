"""Seasons and typical days keep the year's totals, and the command leads to a case."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from year_files import local_times, pvwatts, save, sun, table, use

from mhlib.cli import main
from mhlib.files.year import make_profiles

SUN, USE, PRICE = sun(), use(), (use(seed=3) * 20 - 70).round(2)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("year")
    return (
        pvwatts(folder / "pv.csv", SUN),
        save(folder / "load.dat", map(str, USE)),
        table(folder / "price.csv", "time,Spot (EUR/MWh)", local_times(), PRICE),
    )


@pytest.mark.parametrize("days", [1, 7, 365])
def test_totals_are_kept(files, days):
    profiles = make_profiles(*files, days=days)
    rows = profiles.table
    assert (rows["profile"].nunique(), len(rows), rows["days"].sum()) == (days, 24 * days, 8760)
    assert rows["days"] @ rows["pv_factor"] == pytest.approx(SUN.sum())
    assert rows["days"] @ rows["demand_factor"] * profiles.demand == pytest.approx(USE.sum())
    paid = rows["days"] @ rows["price_factor"] * profiles.energy_price
    assert paid == pytest.approx(PRICE.sum() / 1000)


@pytest.mark.parametrize(("latitude", "season"), [(60.3, "winter"), (-33.9, "summer")])
def test_the_papers_seasons(tmp_path, latitude, season):
    rows = make_profiles(pvwatts(tmp_path / "pv.csv", SUN, site=(latitude, 18.4))).table
    days = rows.groupby("profile")["days"].first().to_dict()
    assert days == {"winter": 90, "summer": 90, "rest": 185}
    december_to_february = pd.date_range("2023", periods=365).month.isin([12, 1, 2])
    expected = SUN.reshape(365, 24)[december_to_february].mean(axis=0)
    assert_allclose(rows.loc[rows["profile"] == season, "pv_factor"], expected, atol=1e-7)


def test_typical_days_find_the_kinds_of_day_there_are(tmp_path):
    kind = np.random.default_rng(4).choice(3, 365, p=[0.6, 0.3, 0.1])
    export = pvwatts(tmp_path / "pv.csv", np.outer(1 + kind, SUN[:24]).ravel())
    first = make_profiles(export, days=3).table.query("hour == 13").sort_values("pv_factor")
    assert first["days"].tolist() == np.bincount(kind).tolist()


def command(files, out, *more):
    pv, load, price = map(str, files)
    return main(
        ["profiles", "--pv", pv, "--load", load, "--price", price, "--out", str(out), *more]
    )


def test_from_downloads_to_bounds(files, tmp_path, capsys):
    assert command(files, tmp_path / "case", "--days", "4", "--price-column", "spot", "--json") == 0
    result = json.loads(capsys.readouterr().out)
    assert result["demand"] == pytest.approx(USE.mean())
    assert result["energy_price"] == pytest.approx(PRICE.mean() / 1000)
    assert sum(result["days"].values()) == 365
    shutil.copy(Path(__file__).parents[1] / "cases" / "paper" / "tree.csv", tmp_path / "case")
    assert main(["bounds", str(tmp_path / "case"), "--json"]) == 0
    values = json.loads(capsys.readouterr().out)["values"]
    assert values["MHWS"] - 1e-6 <= values["MHSP"] <= values["MHEES_1"] + 1e-6


def test_an_existing_file_needs_force(files, tmp_path, capsys):
    (tmp_path / "profiles.csv").write_text("mine")
    assert command(files, tmp_path) == 2
    assert "--force" in capsys.readouterr().err
    assert (tmp_path / "profiles.csv").read_text() == "mine"
    assert command(files, tmp_path, "--force") == 0
    assert len(pd.read_csv(tmp_path / "profiles.csv")) == 72


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ("--days=0", "from 1 to 365"),
        ("--days=366", "from 1 to 365"),
        ("--days=many", "from 1 to 365"),
        ("--load-unit=horses", "unknown unit"),
        ("--annual-load=nan", "above 0"),
        ("--timezone=Mars/Olympus", "unknown time zone"),
    ],
)
def test_bad_options_write_nothing(files, tmp_path, capsys, option, message):
    assert command(files, tmp_path / "case", option) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "case").exists()


def test_a_second_file_of_a_kind_does_not_replace_the_first_in_silence(files, tmp_path, capsys):
    doubled = save(tmp_path / "more.dat", map(str, 2 * USE))
    assert command(files, tmp_path / "out", "--load", str(doubled), "--json") == 0
    printed = capsys.readouterr()
    assert json.loads(printed.out)["demand"] == pytest.approx(2 * USE.mean())
    assert f"only {doubled} is read" in printed.err
