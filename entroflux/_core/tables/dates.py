"""Dates and clock times in text, as loggers, agencies and spreadsheets write them."""

import re
from datetime import date

from ..errors import InputError

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_NAME = rf"(?:{'|'.join(_MONTHS)})[a-z]*\.?"
_CLOCK = r"\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[ap]\.?m\.?)?(?: ?(?:z|utc|gmt)?(?:[+-]\d\d:?(?:\d\d)?)?)"
_DAY = (
    rf"\d{{4}}(?:-\d\d?-|/\d\d?/|\.\d\d?\.)\d\d?|\d\d?(?:-\d\d?-|/\d\d?/|\.\d\d?\.)(?:\d{{4}}|\d\d)"
    rf"|\d\d?[-. ]+{_NAME}[- ,]+(?:\d{{4}}|\d\d)|{_NAME} \d\d?,? \d{{4}}"
)
# A day with or without a clock time, which may stand in the next cell; or a clock time alone.
STAMP = re.compile(
    rf"(?<![\w:/-])(?<!\d\.)(?:(?P<day>{_DAY})(?:(?:t|[ _]+|\"?[,;\t|] *\"?)(?P<clock>{_CLOCK}))?"
    rf"|(?P<alone>\d{{1,4}}:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[ap]m)?))(?![\w:/]|\.\d)",
    re.IGNORECASE,
)
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)(\d\d)?([0-5]\d)?([0-5]\d)?")
_YEARS = range(1800, 2201)  # in which a whole number may be a date
_DAY_SECONDS = 86400


def seconds(stamps: list[re.Match[str]], lines: list[int]) -> list[float]:
    """Return the seconds since the first of `stamps`, which stand on these `lines` of a file.

    Whether 01/02/2024 starts with the day is told from the other dates. If both readings fit, the one with
    more even steps is taken, if the other has a gap that is many times as long.
    """
    readings, errors = [], []
    for day_first in (True, False):
        times = []
        try:
            for stamp in stamps:
                times.append(
                    _days(stamp["day"], day_first) * _DAY_SECONDS + _clock(stamp["clock"] or stamp["alone"])
                )
        except ValueError:
            errors.append(
                (len(times), f"Line {lines[len(times)]} has {stamp[0]!r}, which is no date or time.")
            )
            continue
        readings.append([round(time - times[0], 6) for time in times])
    if not readings:
        raise InputError(max(errors)[1])
    rising = [times for times in readings if all(map(float.__lt__, times, times[1:]))] or readings[:1]
    if rising[0] == rising[-1]:
        return rising[0]
    gaps = [list(map(float.__sub__, times[1:], times)) for times in rising]
    unevenness = [max(steps) / min(steps) for steps in gaps]
    if max(unevenness) < 10 * min(unevenness):
        raise InputError(
            f"The date {stamps[-1][0]!r} on line {lines[-1]} may start with the day or with the month. "
            "Save the dates as year-month-day."
        )
    return rising[unevenness.index(min(unevenness))]


def compact_seconds(cells: list[str]) -> list[float] | None:
    """Return the seconds of dates such as 20200131 or 202001312330, or None unless all have one such form."""
    times = []
    for cell in cells:
        found = _COMPACT.fullmatch(cell)
        if not found or len(cell) != len(cells[0]):
            return None
        year, month, day, hour, minute, second = map(int, found.groups("0"))
        clock = 3600.0 * hour + 60 * minute + second
        if year not in _YEARS or clock > _DAY_SECONDS:  # some agencies end the day with the hour 24
            return None
        try:
            times.append(date(year, month, day).toordinal() * _DAY_SECONDS + clock)
        except ValueError:
            return None
    return times


def _days(text: str | None, day_first: bool) -> int:
    """Return the number of the day in `text`, or 0 if there is none. Dots always put the day first."""
    if text is None:
        return 0
    numbers = re.findall(r"\d+", text)
    if name := re.search("[a-z]{3}", text.lower()):
        day, month, year = int(numbers[0]), _MONTHS.index(name[0]) + 1, int(numbers[1])
    elif len(numbers[0]) == 4:
        year, month, day = map(int, numbers)
    else:
        day, month, year = map(int, numbers)
        if not (day_first or "." in text):
            day, month = month, day
    if year < 100:  # as POSIX reads two digits
        year += 2000 if year < 69 else 1900
    return date(year, month, day).toordinal()


def _clock(text: str | None) -> float:
    """Return the seconds since midnight in `text`, in UTC if it has an offset."""
    if text is None:
        return 0.0
    found = re.match(
        r"(\d+):(\d+)(?::([\d.]+))? ?(?:([ap])\.?m\.?)?[ a-z]*(?:([+-])(\d\d):?(\d\d)?)?",
        text.lower().replace(",", "."),
    )
    assert found is not None
    hours, minutes, second, half, sign, zone_hours, zone_minutes = found.groups()
    hour = int(hours) % 12 + 12 * (half == "p") if half else int(hours)
    if int(minutes) > 59 or float(second or 0) >= 61:
        raise ValueError(text)
    offset = int(f"{sign}1") * (3600 * int(zone_hours) + 60 * int(zone_minutes or 0)) if sign else 0
    return 3600.0 * hour + 60 * int(minutes) + float(second or 0) - offset
