"""A table's times: whether its rows are a step apart, resampling, and weather files."""

import json

import numpy as np
import pandas as pd
import pytest

from experiments.scenario import load_scenario
from experiments.scenario.files import Files
from experiments.scenario.schema import resolve
from smpc import InputError

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def prices(tmp_path):
    """The values that a table gives, and what is said of its step."""

    def prices(text, file="t.csv", **options):
        (tmp_path / file).write_text(text, "utf-8")
        files, cost = Files(tmp_path), {"input_price": {"file": file, "column": "price", **options}}
        raw = {"horizon": 1, "plant": {}, "initial": {"mean": 0}, "cost": cost}
        values = resolve(raw, files=files, name="")["cost"]["input_price"]
        return np.ravel(values).tolist(), str(files.spacings.get("cost.input_price"))

    return prices


def table(times, heading="time"):
    return f"{heading};price\n" + "".join(f"{time};{k}\n" for k, time in enumerate(times))


FORMS = {
    "%Y-%m-%d %H:%M:%S": "time",
    "%Y-%m-%dT%H:%M%z": "time",
    "%d.%m.%Y %H:%M": "Zeit",
    "%d/%m/%y;%H:%M": "date;time",
    "%m/%d/%Y %I:%M %p": "when",
    "%a %d %b %Y %H:%M": "when",
    "%b %d, %Y %H:%M": "when",
    "%Y%m%d:%H%M": "time",
    "%Y%m%d%H": "date",
    "%Y-%m-%d;%H": "date;hour",
    "%d-%m-%Y;%H - 00": "date;Hours",
    "%Y;%m;%d;%H": "YEAR;MO;DY;HR",
    "%H:%M": "time",
    "%H": "hour",
}


@pytest.mark.parametrize("form", FORMS)
def test_a_gap_and_a_repeat_are_named(prices, form):
    hours = pd.date_range("2026-01-31 19:00", periods=12, freq="h", tz="America/Chicago")
    assert "a step of 1 h" in prices(table(hours.strftime(form), FORMS[form]))[1]
    faulty = table(hours[[0, 1, 2, 2, 3, 4, 5, 6, 7, 10, 11]].strftime(form), FORMS[form])
    with pytest.warns(
        UserWarning, match="line 5 repeats .* line 4; line 11 comes 3 h after line 10"
    ):
        assert prices(faulty)[0] == list(range(11))
    assert prices(faulty, rows=3)[0] == [0, 1, 2]


@pytest.mark.parametrize("form", ["2026-W0{}", "2026Q{}", "{}0 min", "00:0{}.5"])
def test_other_labels_are_not_taken_for_hours(prices, form):
    assert prices(table(map(form.format, range(1, 5)))) == ([0, 1, 2, 3], "None")


def test_a_row_that_pandas_dropped(prices):
    with pytest.warns(UserWarning, match="line 4 comes 2 after line 3"):
        prices(pd.DataFrame({"price": [1, 2, None, 4, 5]}).dropna().to_csv())


def test_an_hour_does_not_repeat_in_spring(prices):
    with pytest.warns(UserWarning, match="line 5 repeats"):
        prices(table([f"2026-03-29 0{h}:00" for h in (0, 1, 2, 2, 3, 4)]))


def test_times_across_the_page(load, tmp_path):
    (tmp_path / "t.csv").write_text("time,0,1,2,5\nx1,5,6,7,8\nx0,1,2,3,4")
    with pytest.warns(UserWarning, match="column 5 comes 3 after column 4"):
        load({"cost.reference": "t.csv"})


@pytest.mark.parametrize("step", ["h", "15min"])
@pytest.mark.parametrize("form", ["%Y-%m-%d %H:%M", "%Y-%m-%dT%H:%M:%S%z"])
@pytest.mark.parametrize(
    ("zone", "day"),
    [
        ("Europe/Berlin", "2026-03-29"),
        ("Europe/London", "2026-10-25"),
        ("America/New_York", "2025-03-09"),
        ("America/New_York", "2025-11-02"),
        ("Australia/Sydney", "2026-04-05"),
    ],
)
def test_daylight_saving_is_no_fault(prices, zone, day, form, step):
    times = pd.date_range(day, periods=20, freq=step, tz=zone)
    assert len({time.utcoffset() for time in times}) == 2
    assert prices(table(times.strftime(form)))[0] == list(range(20))
    assert prices(table(times.strftime(form)), interpolate=step)[0] == list(range(20))


@pytest.mark.parametrize(
    ("day", "heading"), [("2026-03-22", "time"), ("2026-03-29", "time (UTC)")], ids=["day", "UTC"]
)
def test_a_missing_hour_at_night_is_not_always_daylight_saving(prices, day, heading):
    with pytest.warns(UserWarning, match="line 4 comes 2 h after line 3"):
        prices(table([f"{day} 0{h}:00" for h in (0, 1, 3, 4)], heading))
    text = table([f"{day} 0{h}:00" for h in range(5)], heading).replace(";2\n", ";\n")
    with pytest.raises(InputError, match="line 4 has no value"):
        prices(text)


@pytest.mark.parametrize("minutes", [60, 15])
def test_the_empty_rows_of_the_skipped_hour(prices, minutes):
    starts = pd.date_range("2022-03-27", "2022-03-27 05:00", freq=f"{minutes}min")
    labels = starts.strftime("%d.%m.%Y %H:%M")

    def text(*empty):
        values = ['"",""' if t.hour in empty else f'"{k}","EUR"' for k, t in enumerate(starts)]
        rows = [f'"{a} - {b}",{v}' for a, b, v in zip(labels, labels[1:], values, strict=False)]
        return "\n".join(['"MTU (CET/CEST)","Price [EUR/MWh]","Currency","BZN|PL"', *rows])

    values, said = prices(text(2))
    assert values == [k for k, t in enumerate(starts[:-1]) if t.hour != 2]
    assert "is the hour that the clocks skip" in said
    with pytest.raises(InputError, match="has no value"):
        prices(text(2, 3))


@pytest.mark.parametrize(
    ("times", "heading", "step"),
    [
        (["2026-01-01", "2026-02-01", "2026-03-01", "2026-04-01"], "month", "30 d"),
        (["0:00:00", "0:01:02", "0:01:59", "0:03:00"], "time", "1 min"),
        ([0, 0.33, 0.67, 1], "time", "0.3333"),
        ([0, 900, 1800, 2700], "Time (s)", "15 min"),
        (["01/31/1988;23:00", "01/31/1988;24:00", "02/01/1996;01:00"], "date;time", "1 h"),
        (["20080228:2200", "20080228:2300", "20090301:0000", "20090301:0100"], "time", "1 h"),
        (["0 days 23:00:00", "1 days 00:00:00", "1 days 01:00:00"], "time", "1 h"),
    ],
)
def test_even_times(prices, times, heading, step):
    assert f"a step of {step} " in prices(table(times, heading))[1]


HOURS = table(["2026-01-12 00:00", "2026-01-12 01:00", "2026-01-12 02:00"])


@pytest.mark.parametrize(
    ("text", "options", "values"),
    [
        (HOURS, {"hold": "30 min"}, [0, 0, 1, 1, 2, 2]),
        (HOURS, {"interpolate": "0.5 h"}, [0, 0.5, 1, 1.5, 2]),
        (HOURS, {"hold": "2 h"}, [0, 2]),
        (HOURS + "2026-01-12 03:00;\n", {"hold": "20min", "rows": 4}, [0, 0, 0, 1]),
        (HOURS, {"interpolate": "15 min", "start": "2026-01-12 01:00", "rows": 2}, [1, 1.25]),
        (table(["0:00", "3:00", "4:00"]), {"hold": "1 h"}, [0, 0, 0, 1, 2]),
        (table([0, 0.3, 0.6], "t"), {"hold": 0.1}, [0, 0, 0, 1, 1, 1, 2, 2, 2]),
        (table([0, 1, 2], "hour"), {"interpolate": "30 min"}, [0, 0.5, 1, 1.5, 2]),
        ("price\n4\n8\n", {"hold": 0.5}, [4, 4, 8, 8]),
    ],
)
def test_resampling(prices, text, options, values):
    assert prices(text, **options)[0] == values


def test_resampling_agrees_with_pandas(prices):
    rng = np.random.default_rng(3)
    times = pd.Timestamp("2026-05-01") + pd.to_timedelta(rng.integers(1, 200, 40).cumsum(), "min")
    series = pd.Series(rng.normal(size=40), times, name="price")
    minutes = series.resample("min").asfreq()
    for option, expected in [("hold", minutes.ffill()), ("interpolate", minutes.interpolate())]:
        values, _ = prices(series.to_csv(), **{option: "7 min"}, rows=len(expected[::7]))
        np.testing.assert_allclose(values, expected[::7], atol=1e-8)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (HOURS, {"hold": 0.25}, 'hold: needs a unit beside dates and times, as in "0.25 h"'),
        (HOURS, {"hold": True}, 'hold: must be the model.s step, such as "15 min"'),
        (HOURS, {"hold": "1 h", "interpolate": "1 h"}, "but not both"),
        (HOURS, {"interpolate": "30 min", "rows": 6}, "gives 5 step"),
        (HOURS, {"hold": "1 µs"}, "limit"),
        (HOURS + "2026-01-12 02:00;7", {"hold": "1 h"}, "line 5 repeats the time of line 4"),
        ("price\n4\n8\n", {"hold": "15 min"}, "the file has no times"),
        ("price\n4\ninf\n", {"interpolate": 0.5}, "use `hold`"),
    ],
)
def test_resampling_is_refused(prices, text, options, message):
    with pytest.raises(InputError, match=f"cost.input_price.*{message}"):
        prices(text, **options)


@pytest.fixture
def scenario(tmp_path):
    def scenario(dt, horizon, **options):
        (tmp_path / "t.csv").write_text(HOURS)
        plant = {"A": 0.9, "B": 1} | ({"dt": dt, "continuous": False} if dt else {})
        document = {"horizon": horizon, "plant": plant, "initial": {"mean": 0}}
        document["cost"] = {"R": 1, "input_price": {"file": "t.csv", **options}}
        (tmp_path / "s.json").write_text(json.dumps(document))
        return tmp_path / "s.json"

    return scenario


def test_the_step_is_compared_with_dt_in_any_unit(scenario, smpc):
    for dt in (None, 1, 60, 3600, 1 / 24):
        assert load_scenario(scenario(dt, 3)).calendar[1] == 3600
    with pytest.warns(UserWarning, match=r"1 h \(.*t.csv, line 2 to 4\), but `dt` is 0.25"):
        load_scenario(scenario(0.25, 3))
    assert load_scenario(scenario(0.25, 12, hold="15 min")).calendar[1] == 900
    said = "a step of 15 min (t.csv, line 2 to 4; held from rows 1 h apart); dt is 0.25"
    assert said in smpc("check", "s.json")[1]


def test_two_tables_with_different_steps(load, tmp_path):
    (tmp_path / "a.csv").write_text(HOURS)
    (tmp_path / "b.csv").write_text(table(["0:00", "0:15", "0:30", "0:45"]))
    with pytest.warns(UserWarning, match="15 min .* but cost.input_price has one of 1 h"):
        load({"cost.input_price": "a.csv", "constraints.b": "b.csv"})


def epw(rows, per_hour=1):
    head = ["LOCATION,Test,-,DEU,Made up,1,50.0,8.0,1.0,100", *["COMMENTS 1,2,3"] * 6]
    head += [f"DATA PERIODS,1,{per_hour},Data,Sunday, 1/ 1,12/31"]
    return "\n".join(head + [f"{time},?9?9,{dry},1.5,80,100100" for time, dry in rows])


def test_energyplus_weather(prices):
    rows = [("1995,1,31,23,60", 5.5), ("1995,1,31,24,60", 4.5), ("1987,2,1,1,60", 3.5)]
    text = epw([*rows, ("1987,2,1,2,60", 99.9)])
    for column in (7, "dry bulb temperature"):
        assert prices(text, "w.epw", column=column, rows=3)[0] == [5.5, 4.5, 3.5]
    assert prices(text, "w.epw", column=7, start="02-01", rows=1)[0] == [3.5]
    with pytest.raises(InputError, match="line 12 has no value for `Dry bulb temperature`"):
        prices(text, "w.epw", column=7)
    halves = epw([(f"1995,1,1,{h},{m}", h) for h in (1, 2) for m in (30, 60)], 2)
    assert "a step of 30 min" in prices(halves, "w.epw", column=7)[1]
    with pytest.raises(InputError, match="no EnergyPlus weather file"):
        prices(HOURS, "w.epw")


def test_typical_years_with_numbers_above_them(prices):
    tmy3 = (
        '1,"A FIELD",NC,-5.0,36.1,-79.9,273\nDate (MM/DD/YYYY),Time (HH:MM),Dry-bulb (C),Source\n'
    )
    tmy3 += "01/01/1988,01:00,10.0,A\n01/01/1988,02:00,9.5,A\n01/01/1988,03:00,-9900,?\n"
    assert prices(tmy3, column="Dry-bulb", rows=2)[0] == [10, 9.5]
    with pytest.warns(UserWarning, match="holds -9900, which often marks a missing value"):
        prices(tmy3, column="Dry-bulb")
    pvgis = "Latitude (decimal degrees): 45.000\nmonth,year\n1,2018\n2,2007\ntime(UTC),T2m,RH\n"
    pvgis += "20180131:2200,2.5,94\n20180131:2300,1.5,95\n20070201:0000,0.5,96\n"
    pvgis += "\nT2m: 2-m air temperature\n\nA service (c) its makers, 2001-2025\n"
    assert prices(pvgis, column="T2m")[0] == [2.5, 1.5, 0.5]
    assert prices(pvgis, column="T2m", start="02-01")[0] == [0.5]
