from django.urls import path

from webapp.analyses.models import Analysis
from webapp.deletion import views
from webapp.scenarios.models import ObservationSet, Scenario, Sensor, Target
from webapp.teams.models import Team

_THINGS = [
    ("teams", "team", Team),
    ("scenarios", "scenario", Scenario),
    ("sensors", "sensor", Sensor),
    ("targets", "target", Target),
    ("observation-sets", "observation-set", ObservationSet),
    ("analyses", "analysis", Analysis),
]
urlpatterns = [
    path(f"{folder}/<uuid:pk>/delete/", views.confirm, {"model": model}, f"delete-{name}")
    for folder, name, model in _THINGS
] + [path("memberships/<int:pk>/delete/", views.confirm_removal, name="delete-membership")]
api_urlpatterns = [
    path(
        f"{folder}/<uuid:pk>/dependents/",
        views.DependentsView.as_view(),
        {"model": model},
        f"{name}-dependents",
    )
    for folder, name, model in _THINGS
] + [
    path(
        "memberships/<int:pk>/dependents/",
        views.MembershipDependentsView.as_view(),
        name="membership-dependents",
    )
]
