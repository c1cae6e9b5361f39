"""JSON's values, one after another. Numbers are kept as text, so no digit or label changes."""

import itertools
import json
import re
from collections.abc import Iterator
from typing import Any

from estimation.files.formats.native import cut_short
from estimation.files.grid import Reading
from estimation.files.limits import MAX_LINE, check_nesting
from estimation.files.messages import InputError, Notice, quoted

_BLANK = re.compile(r"\s*")
_WINDOW = 4 * MAX_LINE
_BRACKET = re.compile(r'"(?:[^"\\]|\\.)*+(?:"|\\?\Z)|[\[\]{}]', re.DOTALL)
# What is left of a number or a word where a file ends in it.
_STUB = re.compile(r"[-+.\w]{0,9}\s*")

Numbered = tuple[int, Any]


class _CutError(InputError):
    """The text ends within a value."""


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found = dict(pairs)
    if len(found) < len(pairs) and (twice := [key for key, value in pairs if found[key] != value]):
        raise InputError(f"an object has {quoted(twice[0])} twice, with different values")
    return found


def _closed(text: str) -> str | None:
    """An unfinished value, ended after the last whole record of its longest open list of records."""
    closers, counts, ends = list[str](), list[int](), list[int]()
    for found in _BRACKET.finditer(text):
        if (mark := found[0]) in "[{":
            closers.append("]" if mark == "[" else "}")
            counts.append(0)
            ends.append(0)
        elif mark in "]}" and len(closers) > 1:
            del closers[-1], counts[-1], ends[-1]
            counts[-1] += closers[-1] == "]"
            ends[-1] = found.end()
    if not any(counts):
        return None
    depth = counts.index(max(counts))
    return text[: ends[depth]] + "".join(closers[depth::-1])


class Values:
    """Never decodes from more than a window of the text, which bounds its memory.

    A text that is cut short gives its whole records, and a warning.
    """

    def __init__(self, text: str, reading: Reading, window: int = _WINDOW) -> None:
        self.text, self.at, self._reading, self._size = text, 0, reading, window
        self.warnings: list[Notice] = []
        self._decoder = json.JSONDecoder(
            parse_float=str, parse_int=str, parse_constant=str, object_pairs_hook=_object
        )
        self._start, self._window, self._line, self._counted = 0, "", 1, 0

    def next_letter(self) -> str:
        self.at = _BLANK.match(self.text, self.at).end()  # type: ignore[union-attr]
        return self.text[self.at : self.at + 1]

    @property
    def line(self) -> int:
        self._line, self._counted = self._line + self.text.count("\n", self._counted, self.at), self.at
        return self._line

    def _fault(self, problem: str, sort: type[InputError] = InputError) -> InputError:
        return sort(f"line {self.line}: this is not valid JSON ({problem})")

    def _take(self, window: int) -> Any:
        self.next_letter()
        for fresh in (False, True):
            if fresh:
                self._start, self._window = self.at, self.text[self.at : self.at + window]
                self._reading.progress(self.at / len(self.text))
            try:
                value, end = self._decoder.raw_decode(self._window, self.at - self._start)
            except RecursionError:
                check_nesting(10**6)
            except json.JSONDecodeError as error:
                if fresh:
                    raise self._cause(error, window) from None
            else:
                self.at = self._start + end
                return value
        return None

    def _cause(self, error: json.JSONDecodeError, window: int) -> InputError:
        unterminated = "Unterminated" in error.msg
        if len(self._window) == window and (error.pos > window - 50 or unterminated):
            return InputError(
                f"line {self.line}: one JSON value is larger than the limit of "
                f"{window // 2**20} MiB; use JSON Lines"
            )
        self.at += error.pos
        rest = self._window[error.pos :]
        if unterminated or _STUB.fullmatch(rest) or ("control" in error.msg and rest.isspace()):
            return self._fault("it is cut short", _CutError)
        return self._fault(error.msg.lower())

    def _end_early(self) -> None:
        self.at = len(self.text)
        self.warnings.append(cut_short())

    def first(self, window: int) -> Any:
        """The first value, which may wrap the whole table."""
        try:
            return self._take(window)
        except _CutError:
            if (closed := _closed(self._window)) is None:
                raise
            self._end_early()
            return Values(closed, self._reading)._take(window)

    def of_array(self) -> Iterator[Numbered]:
        self.at += 1
        for number in itertools.count(1):
            if self.next_letter() == "]" and number == 1:
                break
            try:
                yield number, self._take(self._size)
            except _CutError:
                if number == 1:
                    raise
                return self._end_early()
            if self.next_letter() != ",":
                break
            self.at += 1
        if not self.next_letter():
            return self._end_early()
        if self.next_letter() != "]":
            raise self._fault("a comma or ] is missing")
        self.at += 1
        if self.next_letter():
            raise self._fault("there is more after the closing ]")
        return None

    def of_lines(self) -> Iterator[Numbered]:
        last, is_first = 0, not self.text[: self.at].strip()
        while self.next_letter():
            last = max(self.line, last + 1)
            try:
                yield last, self.first(self._size) if is_first else self._take(self._size)
            except _CutError:
                if is_first:
                    raise
                self._end_early()
            is_first = False
