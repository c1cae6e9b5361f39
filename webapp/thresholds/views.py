from dataclasses import asdict
from typing import Any

from django import forms
from django.http import HttpRequest, HttpResponse
from django.shortcuts import render
from django.views.decorators.http import require_safe

from estimation.files.messages import InputError
from webapp.common.forms import DeclaredForm, show_error
from webapp.thresholds import wording
from webapp.thresholds.figures import figures
from webapp.thresholds.question import FAMILIES, ThresholdQuestion, applies

# Every distribution starts filled in, so that choosing one draws it at once.
_EXAMPLE = {
    "mean": 0,
    "sigma": 1,
    "dof": 4,
    "denominator_dof": 20,
    "noncentrality": 0,
    "trials": 40,
    "probability": 0.05,
    "statistic": 2,
    "shift": 2.5,
    "alternative_noncentrality": 5,
    "alternative_probability": 0.2,
}


def _answer(values: dict[str, Any]) -> dict[str, Any]:
    form = DeclaredForm(ThresholdQuestion, values)
    if form.is_valid():
        try:
            test = ThresholdQuestion.checked(form.values).test()
        except InputError as error:
            show_error(form, error)
        else:
            return {
                "headline": wording.headline(test),
                "facts": wording.facts(test),
                "warnings": wording.warnings(test),
                "figures": [asdict(each) for each in figures(test)],
            }
    labelled = (f"{field.label}: {error}" for field in form for error in field.errors)
    return {"problems": [*form.non_field_errors(), *labelled]}


@require_safe
def thresholds(request: HttpRequest) -> HttpResponse:
    """The question is all in the query string, so the address of an answer can be shared."""
    given: dict[str, Any] = request.GET.dict() or _EXAMPLE
    chosen = given.get("distribution", "")
    chosen = chosen if chosen in FAMILIES else "normal"
    spare = {name: value for name, value in _EXAMPLE.items() if not applies(name, chosen)}
    form = DeclaredForm(ThresholdQuestion, initial=spare | given)
    menu = form.fields["distribution"]
    assert isinstance(menu, forms.ChoiceField)
    menu.choices = [(name, family.title) for name, family in FAMILIES.items()]
    hidden = {each: [name for name in form.fields if not applies(name, each)] for each in FAMILIES}
    # The browser also sends the fields that it hides.
    answer = _answer({name: value for name, value in given.items() if applies(name, chosen)})
    return render(request, "thresholds/thresholds.html", {"form": form, "hidden": hidden, **answer})
