from django.urls import path

from webapp.analyses import entry_views, views

urlpatterns = [
    path("", views.home, name="home"),
    path("examples/<slug:kind>/", views.run_example, name="run-example"),
    path("observation-sets/<uuid:pk>/analyse/<slug:kind>/", views.new_analysis, name="new-analysis"),
    path("scenarios/<uuid:pk>/run/<slug:kind>/", entry_views.on_scenario, name="run-on-scenario"),
    path("enter/<slug:kind>/", entry_views.enter, name="entry"),
    path("enter/<slug:kind>/preview/", entry_views.preview, name="preview-entry"),
    path("analyses/", views.list_analyses, name="analyses"),
    path("analyses/<uuid:pk>/", views.show_analysis, name="analysis"),
    path("analyses/<uuid:pk>/progress/", views.progress, name="analysis-progress"),
    path("analyses/<uuid:pk>/tables/<slug:name>/", views.show_table, name="analysis-table"),
    path("analyses/<uuid:pk>/tables/<slug:name>/use/", views.use_as_observations, name="use-analysis-table"),
    path("analyses/<uuid:pk>/cancel/", views.cancel, name="cancel-analysis"),
    path("analyses/<uuid:pk>/rerun/", views.rerun, name="rerun-analysis"),
]
