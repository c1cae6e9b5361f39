"""The words by which files name our columns."""

from estimation.files.columns import ACCURACIES, CHECKS, TIME_PARTS


def word_set(words: str) -> set[str]:
    return set(words.split())


def _all(names: str, role: str) -> dict[str, str]:
    return dict.fromkeys(names.split(), role)


SYNONYMS = {
    **_all("t timestamp time_stamp datetime date_time base_date_time", "time"),
    **_all("member mmsi icao24 target_id", "target"),
    **_all("station sensor_id", "sensor"),
    "slant_range": "range",
    "sigma_height": "sigma_up",
    **{
        f"{prefix}_{lettered}": f"{prefix}_{named}"
        for prefix in ("scm", "cov")
        for lettered, named in zip(
            ["xx", "xy", "xz", "yy", "yz", "zz"], ["ee", "en", "eu", "nn", "nu", "uu"], strict=True
        )
    },
}
LIKELY = {
    **_all(
        "basedatetime utc utc_time unix_time unixtime epoch epoch_time time_of_day tod seconds "
        "elapsed elapsed_time utc_datetime utc_timestamp",
        "time",
    ),
    **_all(
        "target_name track_id trackid vessel_id object_id aircraft_id member_id icao icao_24 icao_address",
        "target",
    ),
    **_all("sensor_name station_id station_name radar_id camera_id site_id", "sensor"),
    **_all("geoaltitude geo_height gps_height ele hae ellipsoidal_height", "height"),
    **_all("local_time lcl_time time_local local_datetime local_timestamp", "time"),
    **_all("utc_date local_date lcl_date date_local", "date"),
    **_all("yr yyyy", "year"),
    **_all("mon mo", "month"),
    **_all("hr hh", "hour"),
    **_all("min minutes", "minute"),
    **_all("sec ss", "second"),
    **_all("week gpsweek week_number gps_week_number wn gwk", "gps_week"),
    **_all("tow itow sow gps_tow gps_sow seconds_of_week gps_seconds_of_week gms", "time_of_week"),
    **_all("utc_ofst utcofst utcoffset gmt_offset tz_offset time_zone timezone tz", "utc_offset"),
    **_all("horizontal_accuracy hrms epe gps_accuracy location_accuracy", "accuracy"),
    **_all("hacc h_acc eph", "sigma_horizontal"),
    **_all("vertical_accuracy vacc v_acc vrms epv altitude_accuracy", "accuracy_up"),
    **_all("seen_pos fix_age pos_age location_age", "position_age"),
    "sde": "sigma_east",
    "sdn": "sigma_north",
    "sdu": "sigma_up",
    **_all("rng", "range"),
    **_all("azi azim true_azimuth", "azimuth"),
    **_all("rel_azimuth", "relative_azimuth"),
    **_all("latlon latlng latlong", "lat_lon"),
    **_all("lonlat lnglat", "lon_lat"),
    **_all(
        "sog groundspeed ground_speed gs gspeed velocity vel gndspd gnd_spd spd speed_over_ground", "speed"
    ),
    **_all("vertrate vert_rate vertical_speed vspd vspeed baro_rate geom_rate climb_rate", "vertical_rate"),
    **_all(
        "fix_type fixtype fix_status fix_mode fix_valid gps_fix gps_fix_type gps_quality gps_qual gps_status "
        "gps_valid valid validity quality",
        "fix_quality",
    ),
}
# These are taken only if nothing else has the role, their cells look the part, and the user is told.
GUESSED = {
    **_all(
        "id track_number vessel vessel_name ship_name aircraft object flight flight_id callsign "
        "call_sign name vehicle vehicle_id bus_id ship_id hex hex_ident icao_hex registration tail_number "
        "animal animal_id individual individual_id tag_id collar_id drifter_id buoy_id",
        "target",
    ),
    **_all("radar camera", "sensor"),
    **_all("baroaltitude baro_height", "height"),
    **_all("position location coordinates coords geometry gps", "lat_lon"),
}
OF_A_SENSOR = _all("name id site", "sensor")
WORDS = {
    **_all("x easting", "east"),
    **_all("y northing", "north"),
    **_all("longitude long lng", "lon"),
    **_all("altitude alt", "height"),
    **_all("bearing az", "azimuth"),
    **_all("el elev", "elevation"),
    "z": "up",
    "latitude": "lat",
}
SIGMAS = {"std", "stdev", "stddev", "sd", "sigma"}
# Words in a header that name a frame, or a way of writing, that is ours anyway.
FRAMES = {
    "time": {"utc", "gmt", "z", "zulu", "unix", "epoch", "iso", "8601", "iso8601"},
    "angle": {"true", "wgs84", "wgs", "84"},
    "length": {"msl", "amsl", "wgs84"},
}
# Headers that files use in other senses. A doubtful one is passed over, and is never refused.
UNASSUMING = {*CHECKS, *ACCURACIES, *TIME_PARTS, "down", "dec"}
# A time in these is more often a device's own count, so a plain `timestamp` beside it comes first.
OF_COUNTERS = word_set(
    "msecs millisecond usec usecs micros microsecond nsec nsecs nano nanos nanosec nanosecond"
)
DATUMS = word_set("hae ellipsoid asl agl baro gps")
