import math

import numpy as np
import pytest

from webapp.thresholds.figures import figures
from webapp.thresholds.question import FAMILIES, ThresholdQuestion

API, PAGE = "/api/v1/thresholds/", "/thresholds/"
COIN = {"distribution": "binomial", "trials": 20, "probability": 0.5, "tail": "two-sided"}


def plain(text):
    return text.replace("\u00a0", " ")


def test_a_bare_get_answers_with_the_defaults(owner):
    answer = owner.api.get(API).json()
    assert answer["params"] == {
        "distribution": "normal",
        "tail": "upper",
        "alpha": 0.05,
        "mean": 0,
        "sigma": 1,
    }
    assert answer["critical_upper"] == pytest.approx(1.645, abs=5e-4)
    assert [answer[name] for name in ("critical_lower", "p_value", "power", "figures")] == [None] * 4


def test_get_and_post_give_one_answer(owner):
    question = COIN | {"statistic": 15, "alternative_probability": 0.8, "figures": True}
    answer = owner.api.post(API, question).json()
    assert owner.api.get(API, question).json() == answer
    assert (answer["critical_lower"], answer["critical_upper"], answer["rejected"]) == (5, 15, True)
    assert answer["size"] == pytest.approx(2 * sum(math.comb(20, k) for k in range(6)) / 2**20)
    assert plain(answer["headline"]) == (
        "At α = 0.05, reject the null when the count is 0 to 5, or 15 to 20; the size attained is 0.0414. "
        "The observed 15 rejects it, with p = 0.0414. Against a probability of 0.8, the power is 0.804."
    )
    assert [figure["name"] for figure in answer["figures"]] == ["distributions", "power"]


def test_a_shift_is_from_the_nulls_mean_in_the_statistics_unit(owner):
    answer = owner.api.get(API, {"mean": 100, "sigma": 10, "shift": 16.448536}).json()
    assert answer["power"] == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("question", "field", "words"),
    [
        ({"dof": 3}, "dof", "does not apply to normal"),
        ({"distribution": "t", "dof": 3, "shift": 0}, "shift", "alternative_noncentrality"),
        ({"distribution": "f", "dof": 3}, "denominator_dof", "is needed"),
        ({"distribution": "gamma", "dof": 3}, "distribution", "'binomial'"),
        ({"alpah": 0.1}, "alpah", "unknown name"),
        ({"alpha": 5}, "alpha", "less than 1"),
        ({"alpha": 1e-250}, "alpha", "lose their digits"),
        ({"alpha": [0.1, 0.2]}, "alpha", ""),
        ({"statistic": "nan"}, "statistic", "finite"),
        (COIN | {"statistic": 2.5}, "statistic", "whole number"),
        (
            {"distribution": "chi2", "dof": 2, "alternative_noncentrality": -1},
            "alternative_noncentrality",
            "-1",
        ),
    ],
)
def test_bad_input_is_a_400_that_names_the_field(owner, question, field, words):
    for response in (owner.api.get(API, question), owner.api.post(API, question)):
        assert (response.status_code, response.json()["code"]) == (400, "invalid")
        assert list(response.json()["fields"]) == [field]
        assert words in response.json()["detail"]


def test_a_post_must_have_its_parameters_in_an_object(owner):
    assert "JSON object" in owner.api.post(API, [1]).json()["detail"]
    assert list(owner.api.post(f"{API}?alpha=0.1", {}).json()["fields"]) == ["alpha"]


@pytest.mark.parametrize(
    ("question", "codes"),
    [
        (COIN, []),
        (COIN | {"trials": 4}, ["never_rejects"]),
        (COIN | {"probability": 0.05}, ["one_tail_empty"]),
        ({"shift": -1}, ["power_below_size"]),
        ({"statistic": 50}, ["below_floor"]),
    ],
)
def test_warnings(owner, question, codes):
    assert [each["code"] for each in owner.api.get(API, question).json()["warnings"]] == codes


def test_the_schema_describes_both_verbs(client):
    schema = client.get("/api/v1/schema/?format=json").json()
    route, names = schema["paths"][API], set(ThresholdQuestion.model_fields)
    assert {each["name"] for each in route["get"]["parameters"]} == names
    body = route["post"]["requestBody"]["content"]["application/json"]["schema"]["$ref"]
    assert set(schema["components"]["schemas"][body.split("/")[-1]]["properties"]) == names


@pytest.mark.parametrize("distribution", FAMILIES)
def test_the_page_as_first_filled_in_answers_for_every_distribution(owner, distribution):
    form = owner.browser.get(PAGE).context["form"]
    sent = {field.name: field.value() for field in form} | {"distribution": distribution}
    context = owner.browser.get(PAGE, sent).context
    assert "the power is" in context["headline"]
    assert len(context["figures"]) == 2


def test_a_link_is_answered_as_it_stands(owner):
    headline = owner.browser.get(PAGE, {"distribution": "chi2", "dof": 2, "trials": "x"}).context["headline"]
    assert plain(headline) == "At α = 0.05, reject the null when χ² ≥ 5.9915."


def test_the_page_never_rounds_a_chance_to_0_or_1(owner):
    headline = owner.browser.get(PAGE, {"statistic": 50, "shift": 30}).context["headline"]
    assert plain(headline).endswith("p under 1e−200. Against a mean of 30, the power is over 0.999999.")


@pytest.mark.parametrize(
    ("question", "problem"),
    [
        ({"distribution": "t"}, "Degrees of freedom: Is needed"),
        ({"alpha": "x"}, "α: Enter a number"),
        ({"distribution": "gamma"}, "Distribution: Select a valid choice"),
    ],
)
def test_the_page_names_the_field_at_fault(owner, question, problem):
    assert problem in owner.browser.get(PAGE, question).text


@pytest.mark.parametrize(
    "question",
    [
        {"tail": "two-sided", "mean": 50, "sigma": 0.1, "shift": 0.2},
        {"distribution": "chi2", "dof": 4, "noncentrality": 2, "alternative_noncentrality": 9},
        COIN | {"alternative_probability": 0.7},
    ],
)
def test_the_shaded_areas_are_the_size_and_the_power(question):
    test = ThresholdQuestion.checked(question).test()
    curves, power = figures(test)
    for name, expected in (("Size", test.size), ("Power", test.power)):
        parts = [trace for trace in curves.data if trace["name"] == name]
        area = sum(sum(t["y"]) if t["type"] == "bar" else np.trapezoid(t["y"], t["x"]) for t in parts)
        assert area == pytest.approx(expected, abs=0.005)  # The far tails are off the figure.
    curve = power.data[0]
    assert np.interp(test.alternative.parameter, curve["x"], curve["y"]) == pytest.approx(
        test.power, abs=0.005
    )


def test_a_far_statistic_is_named_rather_than_drawn():
    curves, _ = figures(ThresholdQuestion(statistic=1000).test())
    assert curves.layout["xaxis"]["range"][1] < 5
    assert "1000, is off the right edge" in curves.caption


@pytest.mark.parametrize("tail", ["upper", "lower"])
@pytest.mark.parametrize(
    "null",
    [
        {"distribution": "t", "dof": 10, "noncentrality": 100},
        {"distribution": "t", "dof": 1e6, "noncentrality": -100},
        {"distribution": "chi2", "dof": 10, "noncentrality": 1e5},
        {"distribution": "chi2", "dof": 1e5},
        {"distribution": "f", "dof": 1, "denominator_dof": 10, "noncentrality": 1e5},
        {"distribution": "normal", "mean": 1e100, "sigma": 1e99},
        {"distribution": "normal", "mean": -1e100, "sigma": 1e99},
    ],
    ids=lambda null: " ".join(map(str, null.values())),
)
def test_a_null_at_its_limit_is_answered_and_drawn(owner, null, tail):
    question = null | {"tail": tail}
    bare, drawn = (owner.api.get(API, question | {"figures": wanted}).json() for wanted in (False, True))
    assert bare == drawn | {"figures": None}
    assert owner.browser.get(PAGE, question).context["headline"] == bare["headline"]
    density, power = (np.array([each["data"][0][axis] for axis in "xy"], float) for each in drawn["figures"])
    assert np.trapezoid(density[1], density[0]) == pytest.approx(1, abs=0.03)
    assert np.ptp(power[1]) > 0.04
