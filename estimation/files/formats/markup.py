"""XML, which is read with no document type, so with no entities or outside references."""

import re
from collections.abc import Iterator
from typing import Any
from xml.parsers import expat

from estimation.files.formats.native import cut_short
from estimation.files.grid import Reading
from estimation.files.limits import MAX_LINE, check_nesting
from estimation.files.messages import InputError, Notice, quoted

_CHUNK, _LONGEST_TEXT = 2**20, 4000
_START = re.compile(
    rb"<(\?xml|!DOCTYPE|!--|(\w+:)?(gpx|kml|html|Document|Folder|Placemark|TrainingCenterDatabase)\b)",
    re.IGNORECASE,
)
_OTHERS = {
    "trainingcenterdatabase": "a Garmin TCX file, which is not read; convert it to GPX, as with GPSBabel",
    "html": "a web page, not a table; download the file itself, or save the table as CSV",
    "workbook": "an Excel 2003 XML workbook; save it as xlsx or CSV",
    "votable": "a VOTable, which is not read; write it as ECSV or CSV, as with Astropy",
}


def is_markup(content: bytes) -> bool:
    return _START.match(content[:4096].lstrip()) is not None


def root_of(content: bytes) -> str:
    """The name of the outermost element, in lower case."""
    head = re.sub(rb"(?s)<!--.*?(-->|\Z)", b"", content[: 2**16])
    found = re.search(rb"<(?:[\w.-]{1,40}:)?([A-Za-z][\w.-]*)", head)
    return found[1].decode().lower() if found else ""


def _refuse_declaration(name: str, *_: Any) -> None:
    if name.lower() == "html":
        raise InputError(f"this is {_OTHERS['html']}")
    raise InputError("the XML declares a document type or entities, which are never read; remove its DOCTYPE")


class Walker:
    """Calls `opened` and `closed` for each element, by its name in lower case and with no prefix.

    `path` then holds the names of the elements around it.
    """

    ROOTS: tuple[str, ...] = ()

    def __init__(self) -> None:
        self.path: list[str] = []
        self.warnings: list[Notice] = []
        self._text, self._events = "", 0

    def opened(self, name: str, attributes: dict[str, str]) -> None:
        raise NotImplementedError

    def closed(self, name: str, text: str) -> None:
        raise NotImplementedError

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        name, self._text = tag.rpartition(":")[2].lower(), ""
        if not self.path and name not in self.ROOTS:
            other = f"XML of the sort {quoted(name)}; of XML, only GPX and KML are read"
            raise InputError(f"this is {_OTHERS.get(name, other)}")
        self.opened(name, attributes)
        self.path.append(name)
        self._events += 1
        check_nesting(len(self.path))

    def _characters(self, text: str) -> None:
        self._text, self._events = (self._text + text).lstrip()[:_LONGEST_TEXT], self._events + 1

    def _end(self, _: str) -> None:
        self.closed(self.path.pop(), self._text.strip())

    def walk(self, content: bytes, reading: Reading) -> Iterator[None]:
        """Pauses after each piece of the file. One that is cut short ends with a warning, and `path`
        not empty."""
        parser, stuck = expat.ParserCreate("utf-8"), 0
        blank = len(content[:4096]) - len(content[:4096].lstrip())
        parser.StartDoctypeDeclHandler = parser.EntityDeclHandler = _refuse_declaration
        parser.StartElementHandler = self._start
        parser.EndElementHandler = self._end
        parser.CharacterDataHandler = self._characters
        parser.buffer_text = True
        for at in (*range(blank, len(content), _CHUNK), len(content)):
            reading.progress(at / len(content))
            before, ended = self._events, at == len(content)
            try:
                parser.Parse(content[at : at + _CHUNK], ended)
            except expat.ExpatError as error:
                if not (ended and self.path):
                    line = error.lineno + content.count(b"\n", 0, blank)
                    raise InputError(
                        f"line {line}: this is not valid XML ({expat.ErrorString(error.code)})"
                    ) from None
                self.warnings.append(cut_short())
            stuck = stuck + _CHUNK if self._events == before and not ended else 0
            if stuck > 2 * MAX_LINE:
                raise InputError(
                    f"one XML tag or comment is longer than the limit of {MAX_LINE // 2**20} MiB"
                )
            yield
