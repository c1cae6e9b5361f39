"""Searching ignores case in any script. The tests' PostgreSQL has the C locale, which knows only ASCII's."""

import pytest

from webapp.analyses.models import Analysis
from webapp.scenarios.models import ObservationSet, Scenario
from webapp.teams.models import User

FOUND = [
    ("Øresund", "øresund"),
    ("øresund", "ØRESUND"),
    ("Балтийское", "бАЛТИЙ"),
    ("Ευβοϊκός", "ΕΥΒΟΪΚΌΣ"),
    ("Straße", "STRASSE"),
    ("STRASSE", "straße"),
    ("İzmir", "izmir"),
    ("Kadıköy", "KADIKÖY"),
    ("A\u030aland", "åland"),
    ("Åland", "a\u030aland"),
    ("ﬁord", "ﬁord"),
    ("東京湾", "京"),
    ("a[1].*(x)\\d|%_$^{2}#&~-", "A[1].*(X)\\D|%_$^{2}#&~-"),
    ("Ås" * 100, "åS" * 100),
]


def count(person, route, words):
    return person.api.get(f"/api/v1/{route}/", {"q": words}).data["count"]


def test_case_is_ignored_in_any_script_and_nothing_else_is(owner, scenario):
    for name, word in FOUND:
        Scenario.objects.update(name=name)
        assert count(owner, "scenarios", word) == 1, (name, word)
    Scenario.objects.update(name="Øresund")
    assert {count(owner, "scenarios", word) for word in ("oresund", ".", "%", "_", "ø|x", "øre x")} == {0}


@pytest.mark.parametrize("field", ["name", "notes", "tag", "headline", "file", "scenario", "author"])
def test_every_searched_field_of_an_analysis_ignores_case(owner, done, field):
    assert count(owner, "analyses", "øresund") == 0
    {
        "name": lambda text: Analysis.objects.update(name=text),
        "notes": lambda text: Analysis.objects.update(notes=f"Two\nlines on {text}"),
        "tag": lambda text: [done.tags.create(text=text + end) for end in "12"],
        "headline": lambda text: Analysis.objects.update(summary=done.summary | {"headline": text}),
        "file": lambda text: ObservationSet.objects.update(name=text),
        "scenario": lambda text: Scenario.objects.update(name=text),
        "author": lambda text: User.objects.update(username=text),
    }[field]("Øresund")
    assert count(owner, "analyses", "øresund") == 1
    assert str(done.pk) in owner.browser.get("/analyses/", {"q": "øresund"}).text
