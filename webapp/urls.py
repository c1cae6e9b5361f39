from django.urls import include, path, re_path
from drf_spectacular.views import SpectacularAPIView, SpectacularSwaggerSplitView
from rest_framework.negotiation import DefaultContentNegotiation
from rest_framework.routers import SimpleRouter

from webapp.analyses import api as analyses_api
from webapp.analyses import kinds_api, share_api
from webapp.common import errors
from webapp.common.negotiation import FormatFromQuery
from webapp.deletion import urls as deletion_urls
from webapp.operations.health import health
from webapp.scenarios import api as scenarios_api
from webapp.teams import api as teams_api
from webapp.thresholds import urls as thresholds_urls
from webapp.uploads import api as uploads_api

router = SimpleRouter()
router.register("teams", teams_api.TeamViewSet, "team")
router.register("memberships", teams_api.MembershipViewSet, "membership")
router.register("invitations", teams_api.InvitationViewSet, "invitation")
router.register("tokens", teams_api.TokenViewSet, "token")
router.register("scenarios", scenarios_api.ScenarioViewSet, "scenario")
router.register("sensors", scenarios_api.SensorViewSet, "sensor")
router.register("targets", scenarios_api.TargetViewSet, "target")
router.register("observation-sets", scenarios_api.ObservationSetViewSet, "observation-set")
router.register("uploads", uploads_api.UploadViewSet, "upload")
router.register("kinds", kinds_api.KindViewSet, "kind")
router.register("analyses", analyses_api.AnalysisViewSet, "analysis")
router.register("share-links", share_api.ShareLinkViewSet, "share-link")

api = [
    *router.urls,
    *deletion_urls.api_urlpatterns,
    path("password/", teams_api.PasswordView.as_view(), name="password"),
    *thresholds_urls.api_urlpatterns,
    path("schema/", SpectacularAPIView.as_view(content_negotiation_class=FormatFromQuery), name="schema"),
    path(
        "docs/",
        SpectacularSwaggerSplitView.as_view(
            url_name="api:schema", content_negotiation_class=DefaultContentNegotiation
        ),
        name="docs",
    ),
    re_path("", errors.no_such_route),
]
urlpatterns = [
    path("health/", health, name="health"),
    path("api/v1/", include((api, "api"))),
    path("", include("webapp.teams.urls")),
    path("", include("webapp.scenarios.urls")),
    path("", include("webapp.analyses.urls")),
    path("", include("webapp.uploads.urls")),
    path("", include("webapp.deletion.urls")),
    path("", include("webapp.thresholds.urls")),
]
handler500 = errors.server_error
