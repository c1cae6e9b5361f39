from dataclasses import asdict
from typing import IO, Any

from django.http import HttpResponseBase
from drf_spectacular.types import OpenApiTypes
from drf_spectacular.utils import OpenApiParameter, extend_schema
from rest_framework import mixins, parsers, viewsets
from rest_framework.decorators import action
from rest_framework.exceptions import ParseError
from rest_framework.request import Request
from rest_framework.response import Response

from estimation.simulation.declared import AddedBias, Generation
from estimation.simulation.document import MOST_BYTES, NotJsonError, ScenarioDocument, document_values
from estimation.simulation.examples import EXAMPLES
from webapp.common.declared import body_of, openapi_schema
from webapp.common.filtering import filters
from webapp.common.offloading import bounded
from webapp.scenarios import contents, documents, downloads, observation_sets, services, simulation
from webapp.scenarios.models import ObservationSet, Scenario, Sensor, Target
from webapp.scenarios.serializers import (
    ContentsSerializer,
    CopySerializer,
    ImportSerializer,
    ObservationSetSerializer,
    PreviewSerializer,
    ScenarioSerializer,
    SensorSerializer,
    TargetSerializer,
)
from webapp.teams.access import VisibleViewSet, signed_in

_JSON = "application/json"
_DOCUMENT = openapi_schema(ScenarioDocument)


def _part_of(body: bytes | dict[str, Any], options: bool) -> dict[str, Any]:
    values = document_values(body) if isinstance(body, bytes) else body
    names = set(ImportSerializer().fields.keys())
    return {name: value for name, value in values.items() if (name in names) == options}


def _document_in(body: bytes | dict[str, Any], file: bytes | None, example: str | None) -> documents.Document:
    """The body's own values outrank those of a file or an example."""
    base = document_values(file) if file else EXAMPLES[example]().as_json() if example else {}
    return ScenarioDocument.checked(base | _part_of(body, options=False)).as_json()


class _DocumentParser(parsers.BaseParser):
    """JSON as long as a scenario file may be. Django REST framework's own parser stops at 2.5 MB."""

    media_type = _JSON

    def parse(self, stream: IO[bytes], media_type: Any = None, parser_context: Any = None) -> Any:
        return stream.read(MOST_BYTES + 1)


class ScenarioViewSet(VisibleViewSet, viewsets.ModelViewSet):
    """Scenarios. Deleting one deletes its sensors, observation sets and analyses."""

    queryset = Scenario.objects.all()
    serializer_class = ScenarioSerializer
    filters = filters("team", q="name description")
    computing = ("preview",)

    @extend_schema(request={_JSON: openapi_schema(Generation)}, responses=PreviewSerializer)
    @action(detail=True, methods=["post"])
    def preview(self, request: Request, pk: str) -> Response:
        """What a simulation would give, or 400 with the reason why there can be none. Nothing is stored."""
        return Response(simulation.preview(self.get_object(), Generation.checked(body_of(request.data)).of))

    @extend_schema(request={_JSON: openapi_schema(Generation)}, responses={201: ObservationSetSerializer})
    @action(detail=True, methods=["post"])
    def simulate(self, request: Request, pk: str) -> Response:
        """Generate an observation set that keeps its truth."""
        scenario, given = self.get_object(), Generation.checked(body_of(request.data))
        stored = simulation.simulate(scenario, signed_in(request), given)
        return Response(ObservationSetSerializer(stored).data, 201)

    @extend_schema(request=CopySerializer, responses={201: ScenarioSerializer})
    @action(detail=True, methods=["post"])
    def copy(self, request: Request, pk: str) -> Response:
        """A new scenario with the same origin, sensors and targets."""
        scenario, given = self.get_object(), CopySerializer(data=request.data)
        given.is_valid(raise_exception=True)
        return Response(ScenarioSerializer(documents.copy(scenario, **given.validated_data)).data, 201)

    @extend_schema(responses={(200, _JSON): _DOCUMENT})
    @action(detail=True)
    def export(self, request: Request, pk: str) -> HttpResponseBase:
        """Its origin, sensors and targets as one document."""
        return downloads.scenario_file(self.get_object())

    @extend_schema(
        request={_JSON: _DOCUMENT, "multipart/form-data": ImportSerializer},
        responses={201: ScenarioSerializer},
    )
    @action(
        detail=False,
        methods=["post"],
        url_path="import",
        url_name="import",
        parser_classes=[_DocumentParser, parsers.FormParser, parsers.MultiPartParser],
    )
    def import_document(self, request: Request) -> Response:
        """A new scenario from an exported document, a `file` that holds one, or the name of an `example`."""
        sent: Any = request.data
        body = sent if isinstance(sent, bytes) else body_of(sent)
        try:
            options = ImportSerializer(data=bounded(_part_of, body, True), context={"request": request})
        except NotJsonError as error:
            raise ParseError(str(error)) from None
        options.is_valid(raise_exception=True)
        given = options.validated_data
        file = given["file"].read(MOST_BYTES + 1) if "file" in given else None
        own = body if isinstance(body, bytes) else _part_of(body, options=False)
        document = bounded(_document_in, own, file, given.get("example"))
        team = given.get("team") or services.only_team(signed_in(request))
        return Response(ScenarioSerializer(documents.import_document(team, document)).data, 201)


class TargetViewSet(VisibleViewSet, viewsets.ModelViewSet):
    """Targets to simulate. A change alters no observations."""

    queryset = Target.objects.all()
    serializer_class = TargetSerializer
    filters = filters("scenario", q="name")


class SensorViewSet(VisibleViewSet, viewsets.ModelViewSet):
    """Sensors' sites and default errors. A change alters no saved result."""

    queryset = Sensor.objects.all()
    serializer_class = SensorSerializer
    filters = filters("scenario", q="name")


class ObservationSetViewSet(VisibleViewSet, mixins.CreateModelMixin, viewsets.ReadOnlyModelViewSet):
    """Uploaded files, which never change."""

    queryset = ObservationSet.objects.all()
    serializer_class = ObservationSetSerializer
    parser_classes = [parsers.MultiPartParser]
    filters = filters("scenario", q="name")

    @extend_schema(responses={(200, "application/octet-stream"): OpenApiTypes.BINARY})
    @action(detail=True)
    def file(self, request: Request, pk: str) -> HttpResponseBase:
        """The file, byte for byte as it was uploaded."""
        return downloads.original(self.get_object())

    @extend_schema(responses={(200, "application/octet-stream"): OpenApiTypes.BINARY})
    @action(detail=True)
    def truth(self, request: Request, pk: str) -> HttpResponseBase:
        """The file of true positions, or 404 if it has none."""
        return downloads.truth(self.get_object())

    @extend_schema(parameters=[OpenApiParameter("cascade", bool, description="Delete its analyses too.")])
    def destroy(self, request: Request, pk: str) -> Response:
        """One that has analyses gets 409, unless `cascade` is true."""
        observation_sets.delete_observations(
            self.get_object(), cascade=request.query_params.get("cascade", "").lower() in ("true", "1")
        )
        return Response(status=204)

    @extend_schema(responses=ContentsSerializer)
    @action(detail=True)
    def contents(self, request: Request, pk: str) -> Response:
        """Its extent, sensors and targets, and the kinds that can run on it."""
        return Response(asdict(bounded(contents.of, self.get_object())))

    @extend_schema(responses={(200, "text/csv"): OpenApiTypes.BINARY})
    @action(detail=True, url_path="left-out")
    def left_out(self, request: Request, pk: str) -> HttpResponseBase:
        """The line of each row that could not be used, and the reason."""
        return downloads.left_out(self.get_object())

    @extend_schema(request={_JSON: openapi_schema(AddedBias)}, responses={201: ObservationSetSerializer})
    @action(
        detail=True,
        methods=["post"],
        url_path="add-bias",
        parser_classes=[parsers.JSONParser, parsers.FormParser, parsers.MultiPartParser],
    )
    def add_bias(self, request: Request, pk: str) -> Response:
        """A copy in which one sensor has a known bias."""
        stored, added = self.get_object(), AddedBias.checked(body_of(request.data))
        return Response(
            ObservationSetSerializer(simulation.add_bias(stored, signed_in(request), added)).data, 201
        )
