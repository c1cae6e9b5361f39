"""Formats that people have and Crossfix does not read. Each is named, with the way on."""

import re

from estimation.files.messages import InputError

_ZIP, _CSV = "use zip or gzip", "save the table as CSV"
SHAPEFILE = (
    "an Esri shapefile, which is not read; convert its points to GeoJSON or CSV, as with ogr2ogr or QGIS"
)
_SOLVE = "which holds no positions; compute them, as with RTKLIB, whose .pos files are read"
_MODE_S = "which are not decoded; replay them through readsb or dump1090, and record its BaseStation output"
# By how a file starts.
_CERTAIN = {
    rb"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook; save it as xlsx or CSV",
    rb"%PDF": f"a PDF document; {_CSV}",
    rb"7z\xbc\xaf": f"a 7z archive; {_ZIP}",
    rb"Rar!": f"a RAR archive; {_ZIP}",
    rb"BZh[1-9]1AY|BZh9": f"a bzip2 archive; {_ZIP}",
    rb"\xfd7zXZ": f"an xz archive; {_ZIP}",
    rb"\x28\xb5\x2f\xfd": f"a Zstandard archive; {_ZIP}",
    rb".{257}ustar": "a tar archive; use zip, or gzip a single file",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\0|MM\0\*": "a picture, not a table",
    rb"\0...ftyp": "a video or picture, not a table; ExifTool can write the track in one as GPX",
    rb"SQLite format.{55}GPKG": "a GeoPackage, which is not read; convert its points to GeoJSON or CSV, "
    "as with ogr2ogr",
    rb"SQLite format": f"a SQLite database, such as a ROS 2 bag; {_CSV}",
    rb"[\x0c\x0e].{7}\.FIT": "a Garmin FIT file, which is not read; convert it to GPX, as with GPSBabel",
    rb"ULog\x01": "a PX4 ULog, which is not read; run pyulog's ulog2csv, and give its file of GPS or "
    "local positions",
    rb"\xa3\x95\x80|FMT, ?128, ?89": "an ArduPilot log, which is not read; write its GPS messages as CSV "
    "with "
    "mavlogdump.py, or as GPX with Mission Planner",
    rb"#ROSBAG": "a ROS bag, which is not read; write its topic of positions as CSV, as with rostopic "
    "echo -b -p",
    rb"\x89MCAP": "an MCAP recording, such as a ROS 2 bag, which is not read; write its topic of "
    "positions as CSV",
    rb"MATLAB \d\.\d MAT-file": "a MATLAB MAT-file, which is not read; save the table as CSV with writetable",
    rb"\x89HDF|\x0e\x03\x13\x01": f"an HDF or NetCDF-4 file, which is not read; {_CSV} or Parquet, as "
    "with xarray",
    rb"CDF[\x01\x02\x05]": f"a NetCDF file, which is not read; {_CSV} or Parquet, as with xarray",
    rb"\0\0\x27\x0a\0{20}": SHAPEFILE,
    rb"\x93NUMPY": f"a NumPy array, which is not read; {_CSV}, with a header",
    rb"ARROW1": f"an Arrow or Feather file, which is not read; {_CSV} or Parquet",
    rb"\x80[\x04\x05]\x95.{4}\0{4}": f"a Python pickle, which is never opened; {_CSV} or Parquet",
    rb"(RD[XA][23]\n)?X\n\0\0\0[\x02\x03]": f"an R data file, which is not read; {_CSV} with write.csv",
    rb"SIMPLE  = {20}T": "a FITS file, which is not read; write its table as ECSV or CSV, as with Astropy",
    rb"LASF.{20}\x01": "a LAS point cloud, which is not read; write its points as CSV, as with PDAL",
    rb"[^\n]{60}C?RINEX VERS": f"a RINEX file of raw GNSS data, {_SOLVE}",
    rb"#[a-d][PV]\d{4} [^\n]*\n## ": "an SP3 file of orbits, which is not read; write latitude, "
    "longitude and height as CSV",
    rb"\s*([*@%][0-9A-Fa-f]{4,40};\s+){2}|([\d.]+[ ,]+\*[0-9A-Fa-f]{14,28};\s+){2}": "a log of raw Mode "
    f"S messages (AVR), {_MODE_S}",
}
# By what recurs near the start. These may have sentences of NMEA among them, so they are tried last.
_LIKELY = {
    rb"\xb5\x62[\x01\x02\x05\x06\x0a\x0d\x10]": "a u-blox UBX log with no NMEA in it, which is not read; "
    "export its "
    "positions as CSV, as with u-center, or process it with RTKLIB",
    rb"\0[\x04-\x07].{6}[\xfd\xfe]": "a MAVLink telemetry log (tlog), which is not read; write its "
    "GLOBAL_POSITION_INT messages as CSV with mavlogdump.py, or as GPX with Mission Planner",
    rb"\x1a\x32.{14}(?=\x1a)|\x1a\x33.{21}(?=\x1a|\Z)": f"a log of raw Mode S messages (Beast), {_MODE_S}",
    rb"\xd3[\0-\x03].[\x3e-\x47]": f"an RTCM stream of raw GNSS data, {_SOLVE}",
    rb"\$@..[\xa0-\xff][\x0f\x2f\x4f]": "a Septentrio SBF log, which is not read; convert it to NMEA, "
    "GPX or CSV",
    rb"\xaa\x44[\x12\x13]": "a NovAtel binary log, which is not read; convert it to NMEA, KML or CSV",
}


def refuse_by_signature(content: bytes) -> None:
    for signature, description in _CERTAIN.items():
        if re.match(signature, content[:512], re.DOTALL):
            raise InputError(f"this is {description}")


def refuse_by_frames(content: bytes) -> None:
    head = content[: 2**13]
    if not re.search(rb"[\0-\x08]", head) or head.startswith((b"\xff\xfe", b"\xfe\xff", b"\0\0\xfe\xff")):
        return
    count, mark = max((len(re.findall(mark, head, re.DOTALL)), mark) for mark in _LIKELY)
    if count >= (3 if len(head) > 500 else 1) and (count > 1 or re.match(mark, head, re.DOTALL)):
        raise InputError(f"this looks like {_LIKELY[mark]}")
