"""The cells of an EnergyPlus weather file, which has eight lines of its own and no heading."""

import csv
from pathlib import Path

from experiments.scenario.files.cells import Grid, Row, as_number, is_number, trimmed
from experiments.scenario.text import read_text
from smpc import InputError

# Each field, and the value from which on it is missing, after EnergyPlus's data dictionary.
_FIELDS = {
    **dict.fromkeys(("Year", "Month", "Day", "Hour", "Minute", "Data source")),
    "Dry bulb temperature": 99.9,
    "Dew point temperature": 99.9,
    "Relative humidity": 999,
    "Atmospheric station pressure": 999999,
    "Extraterrestrial horizontal radiation": 9999,
    "Extraterrestrial direct normal radiation": 9999,
    "Horizontal infrared radiation intensity": 9999,
    "Global horizontal radiation": 9999,
    "Direct normal radiation": 9999,
    "Diffuse horizontal radiation": 9999,
    "Global horizontal illuminance": 999900,
    "Direct normal illuminance": 999900,
    "Diffuse horizontal illuminance": 999900,
    "Zenith luminance": 9999,
    "Wind direction": 999,
    "Wind speed": 999,
    "Total sky cover": 99,
    "Opaque sky cover": 99,
    "Visibility": 9999,
    "Ceiling height": 99999,
    "Present weather observation": None,
    "Present weather codes": None,
    "Precipitable water": 999,
    "Aerosol optical depth": 0.999,
    "Snow depth": 999,
    "Days since last snowfall": 99,
    "Albedo": 999,
    "Liquid precipitation depth": 999,
    "Liquid precipitation quantity": 99,
}


def read_epw(path: Path) -> Grid:
    """The fields under their names, and last the time at which each row's interval begins."""
    lines = read_text(path, fallback="cp1252").split("\n")
    periods = next((i for i, s in enumerate(lines) if s.upper().startswith("DATA PERIODS")), None)
    if periods is None:
        raise InputError(str(path), "is no EnergyPlus weather file: it has no line DATA PERIODS")
    rows = [Row(periods + 1, [*_FIELDS, "Time"])]
    number = periods + 1
    try:
        minutes = 60 // int(lines[periods].split(",")[2])
        for number, cells in enumerate(csv.reader(lines[periods + 1 :]), periods + 2):
            if cells := trimmed(cells):
                padded = [*cells, *[""] * len(_FIELDS)]
                values = map(_value, padded, _FIELDS.values())
                rows.append(Row(number, [*values, _time(cells, minutes)]))
    except (ValueError, IndexError, ZeroDivisionError, csv.Error):
        raise InputError(str(path), f"line {number} is not as EnergyPlus writes it") from None
    return Grid(str(path), rows, ",")


def _value(cell: str, missing: float | None) -> str:
    return "" if missing and is_number(cell) and as_number(cell) >= missing else cell


def _time(cells: list[str], minutes: int) -> str:
    year, month, day, hour, minute = map(int, cells[:5])
    begins = 0 if minutes == 60 else (minute or 60) - minutes
    return f"{year:04}-{month:02}-{day:02} {hour - 1:02}:{begins:02}"
