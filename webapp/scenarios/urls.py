from django.urls import path

from webapp.scenarios import simulation_views, views

urlpatterns = [
    path("scenarios/new/", views.edit_scenario, name="new-scenario"),
    path("scenarios/<uuid:pk>/", views.show_scenario, name="scenario"),
    path("scenarios/<uuid:pk>/edit/", views.edit_scenario, name="edit-scenario"),
    path("scenarios/<uuid:pk>/sensors/new/", views.add_sensor, name="add-sensor"),
    path("scenarios/<uuid:pk>/sensors/upload/", views.import_sensors, name="import-sensors"),
    path("sensors/<uuid:pk>/", views.edit_sensor, name="edit-sensor"),
    path("observation-sets/<uuid:pk>/", views.show_observation_set, name="observation-set"),
    path("observation-sets/<uuid:pk>/file/", views.download_original, name="observation-set-file"),
    path("observation-sets/<uuid:pk>/left-out/", views.download_left_out, name="observation-set-left-out"),
    path("templates/<slug:kind>.csv", views.download_template, name="kind-template"),
    path("observation-sets/<uuid:pk>/truth/", views.download_truth, name="observation-set-truth"),
    path("observation-sets/<uuid:pk>/add-bias/", simulation_views.add_bias, name="observation-set-add-bias"),
    path("scenarios/import/", simulation_views.import_scenario, name="import-scenario"),
    path("scenarios/<uuid:pk>/export/", simulation_views.export_scenario, name="export-scenario"),
    path("scenarios/<uuid:pk>/copy/", simulation_views.copy_scenario, name="copy-scenario"),
    path("scenarios/<uuid:pk>/simulation/", simulation_views.show_simulation, name="scenario-simulation"),
    path("scenarios/<uuid:pk>/targets/new/", simulation_views.add_target, name="add-target"),
    path("scenarios/<uuid:pk>/cloud/", simulation_views.edit_cloud, name="scenario-cloud"),
    path("targets/<uuid:pk>/", simulation_views.edit_target, name="edit-target"),
]
