"""A year of PV, load and prices is read back hour by hour, however it was written."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from year_files import local_times, pvgis, pvwatts, save, sun, table, use

from mhlib.errors import InputError
from mhlib.files.year import make_profiles

EXPORTS = Path(__file__).parents[3] / "shared" / "exports"
SUN, USE, TIMES = sun(), use(), local_times()
WALL = TIMES.tz_localize(None)
STANDARD = pd.date_range("2023", periods=8760, freq="h")
HOUR = pd.Timedelta(hours=1)


@pytest.fixture(scope="module")
def pv(tmp_path_factory):
    return pvwatts(tmp_path_factory.mktemp("pv") / "pv.csv", SUN)


@pytest.fixture
def file(tmp_path):
    return tmp_path / "data.csv"


def load_of(profiles):
    return profiles.demand * profiles.year["demand_factor"].to_numpy()


def price_of(profiles):
    return profiles.energy_price * profiles.year["price_factor"].to_numpy()


@pytest.mark.parametrize("layout", ["older", "current"])
def test_pvwatts_is_per_kw_and_keeps_its_clock(file, layout):
    profiles = make_profiles(pvwatts(file, SUN, 6.5, layout, site=(39.7, -105.2)))
    assert_allclose(profiles.year["pv_factor"], SUN, atol=1e-6)
    assert "UTC-7" in str(profiles)


@pytest.mark.parametrize(
    ("name", "columns"), [("a.csv", ["G(i)"]), ("a.csv", ["Gb(i)", "Gd(i)"]), ("a.json", [])]
)
def test_pvgis_moves_from_utc_to_the_sites_time(tmp_path, name, columns):
    profiles = make_profiles(pvgis(tmp_path / name, SUN, columns=columns))
    assert_allclose(profiles.year["pv_factor"], SUN, atol=1e-6)


@pytest.mark.parametrize(("zone", "shift"), [("UTC", -1), ("europe/athens", 1), ("UTC+3", 2)])
def test_a_given_time_zone_wins(file, zone, shift):
    profiles = make_profiles(pvgis(file, SUN), timezone=zone)
    assert_allclose(profiles.year["pv_factor"], np.roll(SUN, shift), atol=1e-6)


def test_of_several_pvgis_years_the_loads_is_taken_with_the_mean_yield(tmp_path, file):
    years = [0.8 * sun(seed=5), SUN, 0.9 * sun(8784, seed=6)]
    export = pvgis(tmp_path / "pv.csv", np.concatenate(years), year=2022)
    profiles = make_profiles(export, table(file, "time,kW", WALL, USE))
    mean = np.mean([year.mean() for year in years])
    assert_allclose(profiles.year["pv_factor"], SUN * mean / SUN.mean(), atol=1e-4)


def intervals(spelling, joint):
    return WALL.strftime(spelling) + joint + (WALL + HOUR).strftime(spelling)


SPELLINGS = {
    "iso": lambda: ("time", WALL),
    "offsets": lambda: ("time", TIMES.strftime("%Y-%m-%dT%H:%M:%S%z")),
    "zulu": lambda: ("time", TIMES.tz_convert("UTC").strftime("%Y-%m-%dT%H:%M:%S.000Z")),
    "utc in the heading": lambda: ("Datetime (UTC)", STANDARD - HOUR),
    "epoch": lambda: ("t", [int(time.timestamp()) for time in TIMES]),
    "german": lambda: ("Zeit", WALL.strftime("%d.%m.%y %H:%M")),
    "british": lambda: ("time", WALL.strftime("%d/%m/%Y %H:%M")),
    "american": lambda: ("time", STANDARD.strftime("%m/%d/%Y %I:%M %p")),
    "month names": lambda: ("time", WALL.strftime('"%a, %d %b %Y %H:%M"')),
    "zone names": lambda: ("time", TIMES.strftime("%b %d %Y %H:%M %Z")),
    "compact": lambda: ("time", WALL.strftime("%Y%m%d%H%M")),
    "no year": lambda: ("time", STANDARD.strftime(" %m/%d  %H:%M:%S")),
    "date and time": lambda: ("date,time", WALL.strftime("%d.%m.%Y,%H:%M")),
    "date and hour": lambda: ("Date,Hour", [f"{t.date()},{t.hour + 1}" for t in STANDARD]),
    "parts": lambda: ("Year,Month,Day,Hour", WALL.strftime("%Y,%m,%d,%H")),
    "intervals": lambda: ("MTU (CET/CEST)", intervals("%d.%m.%Y %H:%M", " - ")),
    "hour ranges": lambda: (
        "t",
        WALL.strftime("%d.%m.%Y %H:%M-") + (WALL + HOUR).strftime("%H:%M"),
    ),
    "from and to": lambda: ("from,to", intervals("%Y-%m-%d %H:%M", ",")),
    "ends": lambda: ("time", WALL + HOUR),
    "ends on the new clock": lambda: ("time", (TIMES + HOUR).tz_localize(None)),
    "american clock": lambda: ("time", local_times(zone="America/Denver").tz_localize(None)),
    "spreadsheet days": lambda: (
        "time",
        ((WALL - pd.Timestamp("1899-12-30")) / HOUR / 24).round(6),
    ),
    "meter number": lambda: ("meter,time", [f"4711,{time}" for time in WALL]),
    "counter": lambda: ("Hour", range(1, 8761)),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_date_spellings(pv, file, name):
    heading, stamps = SPELLINGS[name]()
    profiles = make_profiles(pv, table(file, f"{heading},Load (kW)", stamps, USE))
    assert_allclose(load_of(profiles), USE)


def test_newest_first_and_without_a_header(pv, file):
    assert_allclose(load_of(make_profiles(pv, table(file, "", WALL[::-1], USE[::-1]))), USE)


def test_workbook(pv, tmp_path):
    frame = pd.DataFrame({"Day": WALL.date, "Time": WALL.time, "Use (Wh)": 1000 * USE})
    frame.to_excel(tmp_path / "load.xlsx", index=False, startrow=2)
    assert_allclose(load_of(make_profiles(pv, tmp_path / "load.xlsx")), USE)


@pytest.mark.parametrize(("heading", "scale", "late"), [("LoadkW", 1, 0), ("[kWh]", 0.25, 0.25)])
def test_quarter_hours_of_power_or_energy(pv, file, heading, scale, late):
    quarters = scale * np.outer(USE, [0.5, 1.5, 0.8, 1.2]).ravel()
    values = [f"{value:.5f}".replace(".", ",") for value in quarters]
    stamps = (local_times(step="15min") + late * HOUR).tz_localize(None)
    profiles = make_profiles(pv, table(file, f"Zeit;{heading}", stamps, values, ";"))
    assert_allclose(load_of(profiles), USE)


def test_a_meter_that_changes_to_quarter_hours(pv, file):
    stamps = STANDARD[:7200].append(pd.date_range(STANDARD[7200], periods=6240, freq="15min"))
    values = [*USE[:7200], *np.repeat(USE[7200:] / 4, 4)]
    assert_allclose(load_of(make_profiles(pv, table(file, "time,kWh", stamps, values))), USE)


def test_bare_columns(pv, file):
    commas = save(file, [f"{value:.3f}".replace(".", ",") for value in USE])
    assert_allclose(load_of(make_profiles(pv, commas)), USE)
    quarters = save(file, map(str, np.repeat(USE, 4)))
    assert_allclose(load_of(make_profiles(pv, quarters, load_unit="kw")), USE)
    shares = save(file, map(str, USE / USE.sum()))
    assert make_profiles(pv, shares).load_is_shares
    assert_allclose(load_of(make_profiles(pv, shares, annual_load=USE.sum())), USE)


def test_leap_year_prices_beside_another_years_load(pv, tmp_path, file):
    prices = (20 * use(8784, seed=3) - 70).round(2)
    rows = [f"{price:.2f};-;1,00".replace(".", ",") for price in prices]
    header = "Datum von;Nord [€/MWh];Süd [€/MWh];Nordost [€/MWh]"
    stamps = local_times(2024).strftime("%d.%m.%Y %H:%M")
    smard = table(tmp_path / "prices.csv", header, stamps, rows, ";")
    profiles = make_profiles(pv, table(file, "time,kW", WALL, USE), smard, price_column="nord")
    without = np.delete(prices, np.s_[59 * 24 : 60 * 24])
    assert_allclose(price_of(profiles), without * prices.mean() / without.mean() / 1000)
    assert f"{(prices < 0).sum():,} negative" in str(profiles)
    assert "2023 and 2024" in str(profiles)
    for column, message in [(None, "--price-column"), ("MWh", "several"), ("Süd", "no values")]:
        with pytest.raises(InputError, match=message):
            make_profiles(pv, price=smard, price_column=column)


def test_entsoe_leaves_the_skipped_hour_empty(pv, file):
    rows = [
        f'"{t}","{v}","EUR"' for t, v in zip(intervals("%d.%m.%Y %H:%M", " - "), USE, strict=True)
    ]
    rows.insert(2018, '"26.03.2023 02:00 - 26.03.2023 03:00","",""')
    lines = ['"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|DE-LU"', *rows]
    assert_allclose(price_of(make_profiles(pv, price=save(file, lines))), USE / 1000)
    wrapped = ['"' + line.replace('"', '""') + '"' for line in lines]
    assert_allclose(price_of(make_profiles(pv, price=save(file, wrapped))), USE / 1000)


@pytest.mark.parametrize(
    ("heading", "given", "scale"),
    [("EUR/kWh", None, 1), ("Preis (ct/kWh)", None, 0.01), ("price", "NOK/kWh", 1)],
)
def test_price_units(pv, file, heading, given, scale):
    prices = table(file, f"time,{heading}", WALL, USE)
    assert_allclose(price_of(make_profiles(pv, price=prices, price_unit=given)), scale * USE)


def test_a_negative_mean_price_keeps_its_signs(pv, file):
    profiles = make_profiles(pv, price=table(file, "time,EUR/kWh", WALL, USE - 7))
    assert profiles.energy_price > 0
    assert_allclose(price_of(profiles), USE - 7, atol=1e-12)


def test_a_year_from_july_to_june(pv, file):
    stamps = pd.date_range("2022-07-01", periods=8760, freq="h")
    profiles = make_profiles(pv, table(file, "time,kW", stamps, np.roll(USE, -181 * 24)))
    assert_allclose(load_of(profiles), USE)


def test_gaps_are_filled_and_reported(pv, file):
    values, expected = USE.astype(object), USE.copy()
    values[100], expected[100] = "n/a", (USE[99] + USE[101]) / 2
    gap = np.arange(3000, 3072)
    expected[gap] = (USE[gap - 168] + USE[gap + 168]) / 2
    profiles = make_profiles(pv, table(file, "t,kW", WALL.delete(gap), np.delete(values, gap)))
    assert_allclose(load_of(profiles), expected)
    assert "no value for 73 of 8,760 hours" in str(profiles)


def changed(values, index, new):
    return [*values[:index], new, *values[index + 1 :]]


WRONG = {
    "A whole year is needed": lambda: (WALL[:4000], USE[:4000]),
    "24 hours apart": lambda: (WALL[::24].date, USE[::24]),
    "running total": lambda: (WALL, USE.cumsum()),
    "row 12, column 'kW': the load is negative": lambda: (WALL, changed(USE, 10, -1)),
    "row 12, column 'kW': '1o5' is not a number": lambda: (WALL, changed(USE, 10, "1o5")),
    "row 12, column 'kW': a decimal comma": lambda: (WALL, changed(USE, 10, "3,5")),
    "row 12, column 'time': .* not a date": lambda: (changed(WALL, 10, "2023-02-30 00:00"), USE),
    "row 12: has the same time as row 11": lambda: (changed(WALL, 10, WALL[9]), USE),
    "8,000 values": lambda: (range(8000), USE[:8000]),
}


@pytest.mark.parametrize("message", WRONG)
def test_wrong_loads_are_refused(pv, file, message):
    with pytest.raises(InputError, match=message):
        make_profiles(pv, table(file, "time,kW", *WRONG[message]()))


def test_faults_of_all_files_come_together(tmp_path, file):
    export = pvgis(file, SUN)
    export.write_text(export.read_text().replace("time,P,", "time,T2m,"))
    with pytest.raises(InputError, match=r"(?s)2 faults.*PV power.*absent\.csv"):
        make_profiles(export, tmp_path / "absent.csv")


def test_an_export_without_its_size_needs_one(file):
    lines = pvgis(file, SUN, size=3).read_text().splitlines()
    save(file, [line for line in lines if "kWp" not in line])
    with pytest.raises(InputError, match="--pv-size"):
        make_profiles(file)
    assert make_profiles(file, pv_size=3).pv_yield == pytest.approx(SUN.sum())


@pytest.mark.skipif(not EXPORTS.is_dir(), reason="the real exports are not part of the project")
@pytest.mark.parametrize(
    ("name", "pv_yield", "peak"),
    [("pvwatts-denver.csv", 1505.92, (12, 13)), ("pvgis-canary-2023.csv", 1676.30, (13, 14))],
)
def test_real_exports(name, pv_yield, peak):
    files = [EXPORTS / file for file in (name, "office-load.dat", "smard-prices-2024.csv")]
    profiles = make_profiles(*files, price_column="Deutschland", days=8)
    assert profiles.pv_yield == pytest.approx(pv_yield, abs=0.005)
    assert profiles.year.groupby("hour")["pv_factor"].mean().idxmax() in peak
    assert profiles.energy_price == pytest.approx(0.07851, abs=5e-6)
    assert_allclose(load_of(profiles), np.loadtxt(files[1]))
    assert "457 negative" in str(profiles)
    assert "no value" not in str(profiles)
