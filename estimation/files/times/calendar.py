"""Calendar times as people write them, to whole Unix seconds and their fractions."""

import polars as pl

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_MONTH = (
    r"(?:jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?|sep(?:t|tember)?"
    r"|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?)"
)
# CST, IST and BST each name several zones, so they are left to be refused.
ZONES = {
    "wet": 0,
    "west": 1,
    "cet": 1,
    "cest": 2,
    "eet": 2,
    "eest": 3,
    "jst": 9,
    "est": -5,
    "edt": -4,
    "cdt": -5,
    "mst": -7,
    "mdt": -6,
    "pst": -8,
    "pdt": -7,
}
CLOCK = (
    r"(?<hour>\d+):(?<minute>\d\d)(?::(?<second>\d\d)(?:[.,](?<fraction>\d+))?)?\s?(?:(?<half>[ap])\.?m\.?)?"
)
_OFFSET = r"(?<sign>[-+−])(?<zone_hour>[01]?\d)(?::?(?<zone_minute>[0-5]\d))?"
_ZONE = rf"\s?(?<zone>(?:z|utc|gmt|(?<named>{'|'.join(ZONES)}))?\s?(?:{_OFFSET})?)"
_DATE = rf"(?<a>\d{{1,4}})[-/.\s]\s?(?<b>\d\d?|{_MONTH})[-/.\s,]+(?<c>\d{{1,4}})\.?"
_CALENDAR = rf"^{_DATE}(?:(?:[t\s_,]+|\sat\s){CLOCK}{_ZONE})?$"
TIME_OF_DAY = rf"^{CLOCK}{_ZONE}$"
# A date with no separators looks like a number, but no Unix time in use falls on these digits.
COMPACT = (
    r"^((?:19|20)\d\d)(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])"
    r"(?:[Tt _]?([01]\d|2[0-3]):?([0-5]\d):?([0-5]\d(?:\.\d+)?)?[Zz]?)?(?:\.0)?$"
)
ORDERS = {"dmy": "cba", "mdy": "cab", "ymd": "abc"}
_FIRST_SECOND, _LAST_SECOND = -62_135_596_800, 253_402_300_799
CENTURY_TURNS = 70


def _number(name: str) -> pl.Expr:
    return pl.col(name).cast(pl.Int64, strict=False).fill_null(0)


def clock_columns() -> dict[str, pl.Expr]:
    """From the groups of CLOCK and a zone: seconds since midnight in UTC, their fraction, and
    whether a zone is named."""
    hour, half = _number("hour"), pl.col("half")
    sound = (
        (_number("minute") < 60)
        & (_number("second") <= 60)
        & (half.is_null() | hour.is_between(1, 12))
        & (hour < 10**6)
    )
    hour = pl.when(half.is_null()).then(hour).otherwise(hour % 12 + 12 * (half == "p").cast(pl.Int64))
    way = pl.when(pl.col("sign").is_in(["-", "−"])).then(-1).otherwise(1)
    written = way * (_number("zone_hour") * 3600 + _number("zone_minute") * 60)
    named = 3600 * pl.col("named").replace_strict(ZONES, default=None, return_dtype=pl.Int64)
    # CEST+0200 says one thing twice. EST+5 could mean either way.
    sound &= named.is_null() | pl.col("sign").is_null() | (named == written)
    offset = named.fill_null(written)
    return {
        "of_day": pl.when(sound).then(hour * 3600 + _number("minute") * 60 + _number("second") - offset),
        "part": ("0." + pl.col("fraction").fill_null("0")).cast(pl.Float64, strict=False),
        "zoned": pl.col("zone").str.strip_chars().fill_null("") != "",
    }


def _spelt(text: pl.Series) -> pl.Series:
    """With any weekday gone, a month's name after its day, and separators in a compact date."""
    text = text.str.to_lowercase().str.replace(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\s+", "")
    text = text.str.replace(rf"^({_MONTH})\.?\s+(\d\d?)(?:st|nd|rd|th)?,?\s", "${2} ${1} ")
    text = text.str.replace(r"^(\d\d?:\d\d:[\d.]+) (\d+[-/.]\d+[-/.]\d+)$", "${2} ${1}")
    # One flight tracker puts the fraction after the zone.
    text = text.str.replace(r"z(\.\d+)$", "${1}z")
    # Finnish and Danish put points in a time of day.
    text = text.str.replace(r"(\d{4}|-\d\d) (\d\d?)\.(\d\d)\.(\d\d)", "${1} ${2}:${3}:${4}")
    if text.str.contains(COMPACT).any():
        text = text.str.replace(COMPACT, "${1}-${2}-${3}t${4}:${5}:${6}").str.replace(r"(t::|:)$", "")
    return text


class Written:
    """Calendar times, whose order of day, month and year may not be known yet."""

    def __init__(self, text: pl.Series) -> None:
        parts = _spelt(text).str.extract_groups(_CALENDAR).struct.unnest()
        named = (
            pl.col("b").str.head(3).replace_strict(_MONTHS, range(1, 13), default=None, return_dtype=pl.Int64)
        )
        year_first, clock = pl.col("a").str.len_chars() > 2, clock_columns()
        self._parts = parts.select(
            *(pl.col(name).cast(pl.Int64, strict=False) for name in "ac"),
            b=pl.coalesce(named, pl.col("b").cast(pl.Int64, strict=False)),
            short=~year_first & (pl.col("c").str.len_chars() <= 2),
            # A long year in front, or a month's name, leaves no doubt.
            fixed=pl.when(year_first).then(pl.lit("ymd")).when(named.is_not_null()).then(pl.lit("dmy")),
            **clock
            | {
                "of_day": pl.when(
                    (_number("hour") < 24)
                    | (_number("hour") * 3600 == 86400) & (_number("minute") + _number("second") == 0)
                ).then(clock["of_day"])
            },
        )
        self.fraction, self.zoned = self._parts["part"], self._parts["zoned"]
        self.in_doubt = self._parts["fixed"].is_null() & self._parts["a"].is_not_null()

    def whole(self, order: str | None) -> pl.Series:
        """Whole Unix seconds; null where a cell is not a date in that order."""
        used = pl.col("fixed").fill_null(pl.lit(order, pl.String))
        year, month, day = (
            pl.coalesce(pl.when(used == name).then(pl.col(places[index])) for name, places in ORDERS.items())
            for index in range(3)
        )
        year = (
            pl.when("short")
            .then(year + 1900 + 100 * (year < CENTURY_TURNS).cast(pl.Int64))
            .when(year >= 1000)
            .then(year)
        )
        date = pl.concat_str(year, month, day, separator="-").str.to_date("%Y-%m-%d", strict=False)
        seconds = date.cast(pl.Int64) * 86400 + pl.col("of_day")
        return self._parts.select(
            pl.when(seconds.is_between(_FIRST_SECOND, _LAST_SECOND - 1)).then(seconds)
        ).to_series()
