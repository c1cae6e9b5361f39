"""Saving a form without undoing what someone else changed while it was open."""

import json
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

from django import forms

from estimation.figures.display import parameter_text
from estimation.files.messages import InputError, listing, quoted
from webapp.common.forms import show_error

Values = dict[str, Any]
# From a row's values, read under its lock, to those that it is to have.
Change = Callable[[Values], Values]


def _text(value: Any) -> str:
    """As a form would send it back. PostgreSQL gives an object's names in an order of its own."""
    if isinstance(value, dict):
        return ", ".join(f"{name} {_text(item)}" for name, item in sorted(value.items()))
    if isinstance(value, list):
        return "; ".join(map(_text, value))
    return "" if value is None else parameter_text(value).replace("\r\n", "\n").strip()


def _texts(values: Mapping[str, Any]) -> dict[str, str]:
    return {name: text for name, value in values.items() if (text := _text(value))}


class Edit:
    """A page sends back `opened_with`, so that what its user changed can be told from what others did."""

    def __init__(self, posted: Mapping[str, Any], stored: Mapping[str, Any]) -> None:
        self._opened = _texts(stored)
        self._changed_by_others: list[str] = []
        with suppress(ValueError, AttributeError, RecursionError):
            self._opened = _texts(json.loads(posted.get("opened_with", "")))

    @property
    def opened_with(self) -> str:
        return json.dumps(self._opened)

    def was(self, name: str) -> str:
        """A value's text when the form was opened."""
        return self._opened.get(name, "")

    def refuse_if_removed(self, now: Values, noun: str) -> None:
        """Refused once. The form is then as one for a new thing."""
        if self._opened and not now:
            self._opened = {}
            raise InputError(
                f"someone removed the {noun} while this form was open. Nothing is saved yet; save again to "
                "put it back."
            )

    def _differing(self, values: Values) -> set[str]:
        texts = _texts(values)
        return {name for name in {*texts, *self._opened} if texts.get(name) != self._opened.get(name)}

    def to(self, typed: Values) -> Change:
        """`typed` is in the form of the stored values. A conflict is refused once, and then overruled."""

        def merged(now: Values) -> Values:
            mine, theirs = self._differing(typed), self._differing(now)
            conflicts = {
                name: _text(now.get(name))
                for name in sorted(mine & theirs)
                if _text(now.get(name)) != _text(typed.get(name))
            }
            if conflicts:
                self._opened = _texts(self._opened | conflicts)
                raise _conflict(conflicts)
            self._changed_by_others = sorted(theirs - mine)
            kept = {name: value for name, value in now.items() if name not in mine}
            return kept | {name: value for name, value in typed.items() if name in mine}

        return merged

    def show_error(self, form: forms.BaseForm, error: InputError) -> None:
        show_error(form, error)
        if self._changed_by_others:
            form.add_error(
                None,
                f"Someone changed {listing(self._changed_by_others)} while this form was open. Open it "
                "afresh to see their values.",
            )


def _conflict(theirs: dict[str, str]) -> InputError:
    error = InputError(f"someone else has changed {listing(theirs)}")
    error.fields = {
        name: [
            f"someone {f'changed this to {quoted(text, 200)}' if text else 'cleared this'} while this form "
            "was open. Nothing is saved yet; save again to replace that."
        ]
        for name, text in theirs.items()
    }
    return error
