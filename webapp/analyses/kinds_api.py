from collections.abc import Callable
from typing import Any

from django.http import HttpResponseBase
from drf_spectacular.types import OpenApiTypes
from drf_spectacular.utils import OpenApiParameter, extend_schema
from rest_framework import serializers, viewsets
from rest_framework.decorators import action
from rest_framework.request import Request
from rest_framework.response import Response

from estimation.files.messages import InputError
from estimation.kinds.registry import KINDS
from estimation.kinds.shared.kind import Kind
from webapp.analyses import services
from webapp.analyses.serializers import AnalysisSerializer, KindSerializer, ParamsSerializer
from webapp.analyses.views import kind_or_404
from webapp.common.declared import Strict
from webapp.scenarios.views import download_template
from webapp.teams.access import signed_in


def _kinds(suits: Callable[[Kind], object]) -> list[OpenApiParameter]:
    return [OpenApiParameter("kind", str, "path", enum=[kind.name for kind in KINDS.values() if suits(kind)])]


class ExampleSerializer(Strict):
    example = serializers.CharField(
        required=False, help_text="For a kind that has more than one, as cloud has orbit_release."
    )


class KindViewSet(viewsets.GenericViewSet):
    """The kinds of analysis, each with the schema of its parameters."""

    serializer_class = KindSerializer
    lookup_field = "kind"
    computing = ("preview",)

    def list(self, request: Request) -> Response:
        kinds: Any = [
            {
                "name": kind.name,
                "title": kind.title,
                "question": kind.question,
                "params": kind.params.model_json_schema(),
                "tables": list(kind.layouts),
                "needs": kind.needs.words if kind.needs else None,
            }
            for kind in KINDS.values()
        ]
        return self.get_paginated_response(self.paginate_queryset(kinds))

    @extend_schema(
        parameters=_kinds(lambda kind: kind.reads_files),
        responses={(200, "text/csv"): OpenApiTypes.BINARY},
    )
    @action(detail=True)
    def template(self, request: Request, kind: str) -> HttpResponseBase:
        """A short file of simulated rows that this kind can run, to fill with your own."""
        return download_template(request._request, kind)

    @extend_schema(parameters=_kinds(bool), request=ExampleSerializer, responses={201: AnalysisSerializer})
    @action(detail=True, methods=["post"])
    def example(self, request: Request, kind: str) -> Response:
        """Make its simulated scenario, and queue its example."""
        declared, given = kind_or_404(kind), ExampleSerializer(data=request.data)
        given.is_valid(raise_exception=True)
        analysis = services.run_example(signed_in(request), declared, given.validated_data.get("example"))
        return Response(AnalysisSerializer(analysis).data, 201)

    @extend_schema(
        parameters=_kinds(lambda kind: kind.entry), request=ParamsSerializer, responses=OpenApiTypes.OBJECT
    )
    @action(detail=True, methods=["post"])
    def preview(self, request: Request, kind: str) -> Response:
        """The whole result for values that need no file, at once. Nothing is stored."""
        declared, given = kind_or_404(kind), ParamsSerializer(data=request.data)
        if declared.entry is None:
            raise InputError(f"{kind} needs a file or a scenario, so submit it as an analysis")
        given.is_valid(raise_exception=True)
        result = declared.analyse(None, given.validated_data["params"])
        return Response(result.as_json(result.tables))
