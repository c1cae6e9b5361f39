from dataclasses import asdict
from typing import Any

from django.http import QueryDict
from drf_spectacular.utils import OpenApiParameter, extend_schema
from pydantic import BaseModel, Field
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.views import APIView

from estimation.files.messages import InputError
from webapp.thresholds import wording
from webapp.thresholds.figures import figures
from webapp.thresholds.question import ThresholdQuestion


class ThresholdAnswer(BaseModel):
    """A probability too small to compute is 0: under 1e-200, or 1e-40 for a non-central distribution."""

    headline: str
    params: dict[str, Any] = Field(description="The question, with its defaults.")
    critical_lower: int | float | None = Field(
        description="Reject at or below it. Null if nothing low rejects."
    )
    critical_upper: int | float | None = Field(
        description="Reject at or above it. Null if nothing high rejects."
    )
    size: float = Field(description="The chance of rejecting a true null: α, or at most α for the binomial.")
    p_value: float | None = Field(description="Null without a statistic.")
    rejected: bool | None = Field(description="Null without a statistic.")
    power: float | None = Field(description="Null without an alternative.")
    beta: float | None = Field(description="1 − power, with its digits kept when it is tiny.")
    warnings: list[dict[str, str]] = Field(description="Each has a `code` and a `message`.")
    figures: list[dict[str, Any]] | None = Field(description="Plotly's `data` and `layout`, if asked for.")


def _query_parameters() -> list[OpenApiParameter]:
    parameters = []
    for name, schema in ThresholdQuestion.model_json_schema()["properties"].items():
        # A query string has no null, so an optional value is just its first variant.
        plain = schema.get("anyOf", [schema])[0]
        kept = {key: value for key, value in plain.items() if key not in ("title", "description", "hidden")}
        parameters.append(OpenApiParameter(name, kept, description=schema["description"]))
    return parameters


def _values(given: Any) -> dict[str, Any]:
    if isinstance(given, QueryDict):
        for name, values in given.lists():
            if len(values) > 1:
                raise InputError("is given more than once", field=name)
        return {name: value for name, value in given.items() if value != ""}
    if not isinstance(given, dict):
        raise InputError("The body must be a JSON object of parameters.")
    return given


def _answer(given: Any) -> Response:
    question = ThresholdQuestion.checked(_values(given))
    test = question.test()
    answer = ThresholdAnswer(
        headline=wording.headline(test),
        params=question.model_dump(exclude_none=True, exclude={"figures"}) | vars(test.null),
        critical_lower=test.lower,
        critical_upper=test.upper,
        size=test.size,
        p_value=test.p_value,
        rejected=test.rejected,
        power=test.power,
        beta=test.beta,
        warnings=[asdict(each) for each in wording.warnings(test)],
        figures=[asdict(each) for each in figures(test)] if question.figures else None,
    )
    return Response(answer.model_dump())


class ThresholdsView(APIView):
    computing = ("post",)

    @extend_schema(parameters=_query_parameters(), responses=ThresholdAnswer)
    def get(self, request: Request) -> Response:
        """The critical values, p-value and power of a threshold test. Nothing is stored."""
        return _answer(request.query_params)

    @extend_schema(request={"application/json": ThresholdQuestion}, responses=ThresholdAnswer)
    def post(self, request: Request) -> Response:
        """The same, with the parameters in the body."""
        for name in request.query_params:
            raise InputError("belongs in the body of a POST, not in its query string", field=name)
        return _answer(request.data)
