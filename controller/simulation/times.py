"""The times in traces and profiles, as logs, programs and spreadsheets write them."""

import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import UTC, datetime
from enum import StrEnum
from functools import cached_property, lru_cache

from steering.config.errors import shown

MAX_SECONDS = 1e11
"""As seconds since 1970, this is the year 5138; anything larger is in a finer unit."""
DAY = 86400
# A spreadsheet counts days from the end of 1899. These are the years 1990 to 2099.
_SPREADSHEET_DAYS = (32874, 73051)
_MOST_DAYS = 400

_NUMBER = re.compile(r"\+?[.,]?\d[\d.,'’ ]*(?:[eE][+-]?\d+)?")
_ROUNDED = re.compile(r"\d[.,]\d{1,5}E\+\d+")
_DATE = re.compile(
    r"\[?(?P<one>\d{1,4}|[a-z]{3,9})(?P<mark>[-/. ]) ?(?P<two>\d\d?|[a-z]{3,9})"
    r"(?:(?P=mark)|,) ?(?P<three>\d{1,4})"
    r"(?:(?:[t:]|,? +)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?\s?(?P<half>[ap]m)?"
    r" ?(?:z|utc|gmt)? ?(?P<zone>[-+]\d\d:?\d\d)?)?\]?"
)
_MONTHS = "january february march april may june july august september october november december"


class TimeStyle(StrEnum):
    SECONDS = "seconds"
    MILLISECONDS = "milliseconds"
    DAYS = "days"
    DAY_FIRST = "day-first"
    MONTH_FIRST = "month-first"


_UNITS = {TimeStyle.SECONDS: 1, TimeStyle.MILLISECONDS: 0.001, TimeStyle.DAYS: DAY}


class Clock:
    """Reads one file's times. Where one can be read two ways, `style` or the file's others settle it."""

    def __init__(self, style: TimeStyle | None, all_times: Callable[[], Iterable[str]]) -> None:
        """`all_times` reads the file again. It is called only if a time is ambiguous."""
        self._style, self._all_times = style, all_times
        self._unit = _UNITS.get(style) if style else None
        self._read_date = lru_cache(maxsize=1000)(self._date)
        self._first_day: tuple[str, ...] | None = None

    def seconds(self, text: str, number: Callable[[str], float] = float) -> float:
        """Raises a ValueError that says what is wrong. A date is in UTC unless it names a zone."""
        if not _NUMBER.fullmatch(text) or (text.count(".") > 1 and _DATE.fullmatch(text)):
            return self._read_date(text)
        if "E" in text and _ROUNDED.fullmatch(text):
            raise ValueError(f"a spreadsheet has rounded it to {text}; format the column as whole numbers")
        value = number(text)
        if self._unit is None:
            self._unit = 1
            if self._may_be_days(value, number):
                raise ValueError(
                    f"{text} may be seconds, or a spreadsheet's days; give --times seconds or days"
                )
        if value * self._unit >= MAX_SECONDS:
            raise ValueError(f"must be seconds, not milliseconds, unless --times says so; got {shown(text)}")
        # Spreadsheets keep too few digits for a day's fraction to land on its second.
        return round(value * DAY, 3) if self._unit == DAY else value * self._unit

    def _may_be_days(self, first: float, number: Callable[[str], float]) -> bool:
        if not _SPREADSHEET_DAYS[0] <= first < _SPREADSHEET_DAYS[1]:
            return False
        has_time_of_day = False
        for text in self._all_times():
            with suppress(ValueError):
                if abs(number(text) - first) > _MOST_DAYS:
                    return False
            has_time_of_day |= bool(re.search(r"[.,]\d{4}", text))
        return has_time_of_day

    def _date(self, text: str) -> float:
        with suppress(ValueError, OverflowError):
            moment = datetime.fromisoformat(text)
            return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
        if parts := _DATE.fullmatch(text.lower()):
            day = self._year_month_day(parts)
            with suppress(ValueError, OverflowError):
                return _timestamp(day, parts)
        raise ValueError(
            f"must be seconds, or a date and time such as 2030-01-31 12:00:00; got {shown(text)}"
        )

    def _year_month_day(self, parts: re.Match[str]) -> tuple[str, str, str]:
        one, two, three = parts.group("one", "two", "three")
        if one.isdigit() and len(one) == 4:
            return one, two, three
        if one.isalpha() or (two.isdigit() and self._is_month_first(parts)):
            return three, one, two
        return three, two, one

    def _is_month_first(self, parts: re.Match[str]) -> bool:
        if self._style in (TimeStyle.DAY_FIRST, TimeStyle.MONTH_FIRST):
            return self._style == TimeStyle.MONTH_FIRST
        if parts["mark"] == ".":
            return False
        if self._order is None:
            # Within one day, the order makes no difference to the time between two requests.
            day = parts.group("one", "two", "three")
            self._first_day = self._first_day or day
            if day != self._first_day:
                problem = f"{parts['mark'].join(day)} may have the day or the month first"
                raise ValueError(f"{problem}; give --times day-first or month-first")
            self._order = _order_shown(parts)
        return self._order == TimeStyle.MONTH_FIRST

    @cached_property
    def _order(self) -> TimeStyle | None:
        dates = filter(None, (_DATE.fullmatch(text.lower()) for text in self._all_times()))
        return next(filter(None, map(_order_shown, dates)), None)


def _order_shown(parts: re.Match[str]) -> TimeStyle | None:
    """A number above 12 is no month."""
    one, two = parts.group("one", "two")
    if not (one + two).isdigit() or len(one) == 4:
        return None
    return TimeStyle.DAY_FIRST if int(one) > 12 else TimeStyle.MONTH_FIRST if int(two) > 12 else None


def _timestamp(date: tuple[str, str, str], parts: re.Match[str]) -> float:
    year, month, day = date
    named = (str(number) for number, name in enumerate(_MONTHS.split(), 1) if name.startswith(month))
    hour, minute = int(parts["hour"] or 0), int(parts["minute"] or 0)
    if parts["half"]:
        hour = hour % 12 + 12 * (parts["half"] == "pm")
    century = 0 if len(year) > 2 else 2000 if int(year) < 69 else 1900
    moment = datetime(century + int(year), int(next(named, month)), int(day), hour, minute, tzinfo=UTC)
    zone = parts["zone"] or "+0000"
    offset = int(zone[:3]) * 3600 + int(zone[0] + zone[-2:]) * 60
    return moment.timestamp() + float((parts["second"] or "0").replace(",", ".")) - offset


def with_date(time: str, date: str) -> str:
    """Join a time of day to the date in a column of its own."""
    return f"{date} {time}" if date and re.match(r"\d\d?:", time) else time
