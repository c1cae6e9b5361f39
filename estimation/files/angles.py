"""Angles in degrees, minutes and seconds, hemisphere letters, and both coordinates in one cell."""

import polars as pl

_NUMBER = r"\d+(?:[.,]\d+)?"
_ANGLE = (
    rf"^(?<before>[NSEW])?\s*(?<sign>[-+−])?(?<degrees>{_NUMBER})(?:\s*(?:°|º|˚|DEG|D|[\s:-]\b|[:-]\s+\b)"
    rf"(?:[\s:-]*(?<minutes>{_NUMBER})(?:\s*(?:'|′|’|M|[\s:-]\b|[:-]\s+\b)"
    rf"(?:[\s:-]*(?<seconds>{_NUMBER})\s*(?:\"|″|”|''|′′|’’)?)?)?)?)?\s*(?<after>[NSEW])?$"
)
_PAIRS = [
    r"^([^NSEW]*[NSEW])[\s,;/]*([^NSEW]*\d[^NSEW]*[NSEW])$",
    r"^([NSEW][^NSEW]*?)[\s,;/]*([NSEW][^NSEW]*)$",
    r"^([^;/|]+)[;/|]([^;/|]+)$",
    r"^([^,]+),([^,]+)$",
    r"^([^\s]+?),?\s+([^\s]+)$",
]


def sexagesimal(cells: pl.Series, name: str) -> pl.Series:
    """Parse degrees, minutes and seconds to decimal degrees; null where a cell is not in that form."""
    # In 50d46m22s the last letter is seconds, not south.
    text = cells.str.replace(r"(?i)(m\s*[\d.,]+)s", '${1}"').str.to_uppercase()
    parts = text.str.extract_groups(_ANGLE).struct.unnest()
    degrees, minutes, seconds = (
        pl.col(each).str.replace(",", ".").cast(pl.Float64, strict=False)
        for each in ("degrees", "minutes", "seconds")
    )
    letter = pl.coalesce("before", "after")
    digits = pl.col("degrees").str.extract(r"^(\d+)").str.len_chars() - name.endswith("lon")
    # Receivers write 50°46.38′ N as 5046.38N, and flight plans 50°46′22″ N as 504622N.
    packed = letter.is_not_null() & minutes.is_null()
    in_minutes, in_seconds = packed & (digits == 4), packed & (digits == 6)
    whole = (
        pl.when(in_minutes).then(degrees // 100).when(in_seconds).then(degrees // 10_000).otherwise(degrees)
    )
    minute = (
        pl.when(in_minutes)
        .then(degrees % 100)
        .when(in_seconds)
        .then(degrees // 100 % 100)
        .otherwise(minutes.fill_null(0))
    )
    second = pl.when(in_seconds).then(degrees % 100).otherwise(seconds.fill_null(0))
    letters = ["N", "S"] if name.endswith(("lat", "dec")) else []
    letters += ["E", "W"] if name.endswith(("lon", "declination")) else []
    sound = (
        (minute < 60)
        & (second <= 60)
        & (minutes.is_null() | (degrees % 1 == 0))
        & (seconds.is_null() | (minutes % 1 == 0))
        & (
            letter.is_null()
            | (
                letter.is_in(letters)
                & pl.col("sign").is_null()
                & (pl.col("before").is_null() | pl.col("after").is_null())
            )
        )
    )
    negative = (letter.is_in(["S", "W"]) | pl.col("sign").is_in(["-", "−"])).fill_null(False)
    return parts.select(
        pl.when(sound).then((whole + minute / 60 + second / 3600) * (1 - 2 * negative.cast(pl.Int8)))
    ).to_series()


def split_pairs(cells: pl.Series, *, lon_first: bool) -> tuple[pl.Series, pl.Series]:
    """The text of each cell's latitude and longitude. Hemisphere letters and POINT(…) say which is which."""
    text = cells.cast(pl.String).str.to_uppercase()
    point, bare = text.str.starts_with("POINT"), text.str.replace(r"^POINT", "").str.strip_chars("()[] ")
    halves = [bare.str.extract_groups(pattern).struct.unnest() for pattern in _PAIRS]
    first, second = (
        pl.select(pl.coalesce(each[group] for each in halves).str.strip_chars()).to_series() for group in "12"
    )
    lettered = first.str.contains("^[NSEW]|[NSEW]$")
    turned = ((lettered & first.str.contains("^[EW]|[EW]$")) | (~lettered & (point | lon_first))).fill_null(
        False
    )
    return second.zip_with(turned, first), first.zip_with(turned, second)


def padded_alike(lat: pl.Series, lon: pl.Series) -> list[pl.Series]:
    """If either runs degrees and minutes together, both do, and a number may have lost its leading zeros."""
    if lat.dtype != pl.String or lon.dtype != pl.String:
        return [lat, lon]
    if not any(
        each.head(1000).str.contains(r"^\d{4,5}([.,]\d+)?\s*[NSEWnsew]$").any() for each in (lat, lon)
    ):
        return [lat, lon]
    return [
        each.str.replace(rf"^(\d{{1,{width}}}([.,]\d+)?\s*[NSEWnsew])$", "0000$1").str.replace(
            rf"^0*(\d{{{width}}}\D)", "$1"
        )
        for each, width in ((lat, 4), (lon, 5))
    ]
