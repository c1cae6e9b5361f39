"""A table as an xlsx workbook. The libraries round numbers to 16 digits, and a float needs 17."""

import io
import re
import zipfile
from collections.abc import Iterator
from typing import Any

import polars as pl

from estimation.files.limits import announce

_ROWS_ON_A_SHEET, _ROWS_AT_ONCE = 2**20 - 1, 20_000
_SCHEMAS = "http://schemas.openxmlformats.org"
_MAIN, _RELATED = f"{_SCHEMAS}/spreadsheetml/2006/main", f"{_SCHEMAS}/officeDocument/2006/relationships"
_TYPE = "application/vnd.openxmlformats-officedocument.spreadsheetml"
CONTENT_TYPE = f"{_TYPE}.sheet"
_ESCAPES = {"&": "&amp;", "<": "&lt;", ">": "&gt;", "\r": "&#13;"}
NOT_XML = "[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]"


def _cell(name: str, sort: pl.DataType) -> pl.Expr:
    """Text is always marked as text, so no label can become a formula or a number."""
    value = pl.col(name)
    if sort == pl.Boolean:
        cell = pl.format('<c t="b"><v>{}</v></c>', value.cast(pl.Int8))
    elif sort.is_numeric():
        cell = pl.when(value.is_finite()).then(pl.format("<c><v>{}</v></c>", value))
    else:
        text = value.cast(pl.String).str.replace_many(_ESCAPES).str.replace_all(NOT_XML, "\ufffd")
        cell = pl.format('<c t="inlineStr"><is><t xml:space="preserve">{}</t></is></c>', text)
    return cell.fill_null("<c/>")


def _rows(table: pl.DataFrame) -> bytes:
    cells = (_cell(name, sort) for name, sort in table.schema.items())
    return table.select(pl.concat_str(pl.lit("<row>"), *cells, pl.lit("</row>")).str.join()).item().encode()


def _relationships(sort: str, targets: list[str]) -> str:
    listed = "".join(
        f'<Relationship Id="r{index}" Type="{_RELATED}/{sort}" Target="{target}"/>'
        for index, target in enumerate(targets)
    )
    return f'<Relationships xmlns="{_SCHEMAS}/package/2006/relationships">{listed}</Relationships>'


def _frame(title: str, paths: list[str]) -> dict[str, str]:
    """The workbook's XML parts other than its sheets."""
    names = [
        re.sub(r"\W", "_", title)[:26] + (f" {index + 1}" if index else "") for index in range(len(paths))
    ]
    sheets = "".join(
        f'<sheet name="{name}" sheetId="{index + 1}" r:id="r{index}"/>' for index, name in enumerate(names)
    )
    parts = {"workbook.xml": "sheet.main"} | dict.fromkeys(paths, "worksheet")
    types = "".join(
        f'<Override PartName="/xl/{path}" ContentType="{_TYPE}.{sort}+xml"/>' for path, sort in parts.items()
    )
    defaults = (
        '<Default Extension="rels" ContentType="application/vnd.openxmlformats-package.relationships+xml"/>'
        '<Default Extension="xml" ContentType="application/xml"/>'
    )
    content = f'<Types xmlns="{_SCHEMAS}/package/2006/content-types">{defaults}{types}</Types>'
    book = f'<workbook xmlns="{_MAIN}" xmlns:r="{_RELATED}"><sheets>{sheets}</sheets></workbook>'
    return {
        "[Content_Types].xml": content,
        "_rels/.rels": _relationships("officeDocument", ["xl/workbook.xml"]),
        "xl/workbook.xml": book,
        "xl/_rels/workbook.xml.rels": _relationships("worksheet", paths),
    }


class _Outbox(io.RawIOBase):
    """It cannot seek, so zipfile never goes back to what has been sent."""

    def __init__(self) -> None:
        self._pieces: list[bytes] = []

    def write(self, piece: Any) -> int:
        self._pieces.append(bytes(piece))
        return len(piece)

    def emptied(self) -> bytes:
        pieces, self._pieces = self._pieces, []
        return b"".join(pieces)


def workbook(table: pl.DataFrame, title: str) -> Iterator[bytes]:
    """Stream the workbook as bytes. Rows beyond a sheet's limit go on further sheets."""
    announce(2 * table.height * table.width)
    outbox, starts = _Outbox(), range(0, max(table.height, 1), _ROWS_ON_A_SHEET)
    paths = [f"worksheets/sheet{index + 1}.xml" for index in range(len(starts))]
    with zipfile.ZipFile(outbox, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for path, text in _frame(title, paths).items():
            archive.writestr(path, text)
        for path, start in zip(paths, starts, strict=True):
            with archive.open(f"xl/{path}", "w", force_zip64=table.height * table.width > 3e7) as sheet:
                sheet.write(f'<worksheet xmlns="{_MAIN}"><sheetData>'.encode())
                sheet.write(_rows(pl.DataFrame({name: [name] for name in table.columns})))
                for rows in table.slice(start, _ROWS_ON_A_SHEET).iter_slices(_ROWS_AT_ONCE):
                    sheet.write(_rows(rows))
                    yield outbox.emptied()
                sheet.write(b"</sheetData></worksheet>")
    yield outbox.emptied()
