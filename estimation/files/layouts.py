"""Exports that are known by their headers, and what those mean where they do not say."""

from dataclasses import dataclass, field, replace

from estimation.files.columns import OBSERVATION_COLUMNS
from estimation.files.grid import Grid, Reading
from estimation.files.headers import key_of, mapped_role
from estimation.files.numbers import numbers_in, present


@dataclass(frozen=True)
class KnownLayout:
    """Headers are written as `key_of` gives them, and a file must have all of `headers`.

    `columns` has a role, perhaps with a unit, and the headers that may hold it. The first with values does.
    Of the units `a|b`, `a` is for whole numbers; of `a/b`, for a file whose latitudes are.
    `ignored` headers mean nothing to us, whatever they look
    like. `unsound` has, for a header, the cells that mark a row to leave out, and the reason.
    """

    title: str
    headers: str
    type: str | None
    columns: dict[str, str] = field(default_factory=dict)
    ignored: str = ""
    unsound: dict[str, tuple[str, str]] = field(default_factory=dict)


_OPENSKY = {
    "time": "lastposupdate last_position time_position time timestamp",
    "height m": "geoaltitude geo_altitude baroaltitude baro_altitude",
    "speed m_s": "velocity",
}
_TRAFFIC = {"time": "last_position timestamp", "height ft": "geoaltitude altitude", "speed kn": "groundspeed"}
_NED = {"north m": "x", "east m": "y", "down m": "z"}
_FLIGHTRADAR = {"height ft": "altitude", "speed kn": "speed"}
_PX4 = {"time us": "time_utc_usec timestamp", "sigma_horizontal m": "eph", "accuracy_up m": "epv"}
_PX4_PLACE = {
    **_PX4,
    "lat e7|deg": "lat",
    "lon e7|deg": "lon",
    "height mm/m": "altitude_msl_m alt",
    "speed m_s": "vel_m_s",
}
_MAVLINK = {"lat e7|deg": "lat", "lon e7|deg": "lon", "height mm/m": "alt", "speed cm_s|m_s": "vel"}
_PX4_IGNORED = (
    "timestamp_sample timestamp_time_relative s_variance_m_s c_variance_rad hdop vdop device_id "
    "heading_accuracy heading_var"
)
_MOVEBANK = {
    "target": "individual_local_identifier individual_id tag_local_identifier tag_id",
    "lat deg": "location_lat",
    "lon deg": "location_long",
    "height m": "height_above_ellipsoid height_above_msl",
    "accuracy m": "eobs_horizontal_accuracy_estimate",
    "speed m_s": "ground_speed",
}
_MOVEBANK_IGNORED = "study_timezone study_local_timestamp eobs_start_timestamp tag_local_identifier tag_id"
_OUTLIERS = {"visible": ("false", "a mark as an outlier")}
_PHONE = {
    "time ms": "unix_time_millis utc_time_inms",
    "accuracy m": "accuracy_meters accuracy",
    "accuracy_up m": "vertical_accuracy_meters",
    "speed m_s": "speed_mps speed",
}
_PHONE_IGNORED = "bearing_degrees elapsed_realtime_nanos"
_NOT_SATELLITES = {"provider": ("flp nlp fused network", "a fused or network fix beside the satellites' own")}
_U_BLOX = {
    "lat e7|deg": "lat latitude",
    "lon e7|deg": "lon longitude",
    "height mm|m": "height hmsl",
    "sigma_horizontal mm|m": "hacc",
    "accuracy_up mm|m": "vacc",
    "speed mm_s|m_s": "gspeed",
    "time_of_week ms|s": "itow",
    "subsecond ns": "nano",
}
_G1000 = {
    "date": "lcl_date",
    "time": "lcl_time",
    "utc_offset": "utc_ofst",
    "height ft": "alt_gps alt_msl alt_b",
    "speed kn": "gnd_spd",
}

# The first that fits a file is its layout.
LAYOUTS = [
    *(
        KnownLayout("OpenSky state vectors", headers, "adsb", _OPENSKY, "lastcontact last_contact")
        for headers in ("icao24 lastposupdate", "icao24 time_position", "icao24 last_position velocity")
    ),
    *(
        KnownLayout("OpenSky, by the traffic library", f"icao24 groundspeed {more}", "adsb", _TRAFFIC)
        for more in ("last_position", "vertical_rate callsign onground")
    ),
    KnownLayout(
        "Flightradar24",
        "timestamp utc callsign position altitude speed direction",
        "adsb",
        {**_FLIGHTRADAR, "lat_lon": "position"},
    ),
    KnownLayout(
        "Flightradar24",
        "network_time receiver_time hex latitude altitude",
        "adsb",
        {**_FLIGHTRADAR, "time": "receiver_time network_time", "target": "hex"},
    ),
    KnownLayout(
        "PX4 local position",
        "timestamp x y z vx vy vz xy_valid",
        None,
        {**_PX4, **_NED},
        f"{_PX4_IGNORED} az heading ref_timestamp ref_lat ref_lon ref_alt",
        {"xy_valid": ("0 false", "no fix")},
    ),
    KnownLayout(
        "readsb export",
        "hex alt_baro gs lat lon",
        "adsb",
        {"target": "hex", "height ft": "alt_geom alt_baro", "speed kn": "gs", "position_age s": "seen_pos"},
        "nac_p",
    ),
    KnownLayout(
        "MAVLink local position", "time_boot_ms x y z vx vy vz", None, {**_NED, "time ms": "time_boot_ms"}
    ),
    # Its eph and epv are dilutions of precision.
    KnownLayout("MAVLink", "lat lon alt eph vel satellites_visible", "gnss", _MAVLINK, "eph epv"),
    KnownLayout("MAVLink", "time_boot_ms lat lon alt relative_alt", "gnss", _MAVLINK),
    *(
        KnownLayout("PX4 GPS", f"timestamp {lat} eph epv", "gnss", _PX4_PLACE, _PX4_IGNORED)
        for lat in ("lat", "latitude_deg")
    ),
    KnownLayout("Movebank", "location_lat argos_lc", None, _MOVEBANK, _MOVEBANK_IGNORED, _OUTLIERS),
    KnownLayout(
        "Movebank", "timestamp location_lat location_long", "gnss", _MOVEBANK, _MOVEBANK_IGNORED, _OUTLIERS
    ),
    *(
        KnownLayout("GnssLogger", headers, "phone", _PHONE, _PHONE_IGNORED, _NOT_SATELLITES)
        for headers in ("provider latitude_degrees accuracy_meters", "fix provider latitude accuracy")
    ),
    KnownLayout("u-blox", "itow hacc vacc hmsl", "gnss", _U_BLOX, "pdop mag_dec mag_acc head_acc"),
    KnownLayout("Garmin G1000", "lcl_date lcl_time utc_ofst latitude", "gnss", _G1000),
    KnownLayout(
        "AirData",
        "time datetime height_above_takeoff latitude",
        "gnss",
        {
            "time": "datetime",
            "uptime ms": "time",
            "height": "altitude_above_sea_level altitude height_above_takeoff",
        },
        "distance",
    ),
    KnownLayout("AIS export", "mmsi sog cog", "ais", {"speed kn": "sog"}),
    KnownLayout("AIS export", "mmsi sog_knots", "ais"),
]


def _meaning(grid: Grid, index: int, name: str, units: str) -> str | None:
    """None if the column has no values. A unit in the header outranks the layout's."""
    header, numbers = grid.headers[index], numbers_in(grid, index)
    if numbers is None and not present(grid.column(index)).count():
        return None
    # A receiver that has never had the time writes zero.
    if name == "time" and numbers is not None and len(numbers) > 1 and not (numbers != 0).any():
        return None
    if not units or mapped_role(header, name, OBSERVATION_COLUMNS).unit:
        return name
    whole, _, other = units.partition("|")
    # Whole degrees or metres are too small to be ten-millionths or millimetres.
    scaled = (
        numbers is not None
        and (numbers % 1 == 0).all()
        and (name not in ("lat", "lon") or (numbers.abs() > 360).any())
    )
    return f"{name}_{other if other and not scaled else whole}"


def _without_unsound(grid: Grid, index: int, marks: str, reason: str) -> Grid:
    marked = grid.text(index).str.to_lowercase().str.strip_suffix(".0").is_in(marks.split()).fill_null(False)
    if marked.all() or not marked.any():
        return grid
    return grid.without(marked, reason)


def with_known_layout(grid: Grid, reading: Reading) -> Grid:
    places = {key_of(header): index for index, header in reversed(list(enumerate(grid.headers)))}
    layout = next((each for each in LAYOUTS if set(each.headers.split()) <= places.keys()), None)
    if layout is None:
        return grid
    free = {key: index for key, index in places.items() if grid.headers[index] not in reading.mapping.columns}
    columns: dict[str, str | None] = {
        grid.headers[free[key]]: None for key in layout.ignored.split() if key in free
    }
    for role, keys in layout.columns.items():
        (name, _, units), found = role.partition(" "), None
        units = units.split("/")[-("lat_e7" not in columns.values())]
        for index in (free[key] for key in keys.split() if key in free):
            header = grid.headers[index]
            columns[header] = None if found else _meaning(grid, index, name, units)
            found = found or columns[header]
    for key, (marks, reason) in layout.unsound.items():
        if key in free:
            grid = _without_unsound(grid, free[key], marks, reason)
    return replace(
        grid,
        format=layout.title,
        implied=grid.implied | {"columns": columns | grid.implied.get("columns", {})},
        sensors=grid.sensors or [{"type": layout.type}] * bool(layout.type),
    )
