from django.urls import path

from webapp.scenarios import views

urlpatterns = [
    path("scenarios/new/", views.edit_scenario, name="new-scenario"),
    path("scenarios/<uuid:pk>/", views.show_scenario, name="scenario"),
    path("scenarios/<uuid:pk>/edit/", views.edit_scenario, name="edit-scenario"),
    path("scenarios/<uuid:pk>/delete/", views.delete_scenario, name="delete-scenario"),
    path("scenarios/<uuid:pk>/sensors/new/", views.add_sensor, name="add-sensor"),
    path("scenarios/<uuid:pk>/sensors/upload/", views.upload_sensors, name="upload-sensors"),
    path("sensors/<uuid:pk>/", views.edit_sensor, name="edit-sensor"),
    path("sensors/<uuid:pk>/delete/", views.delete_sensor, name="delete-sensor"),
    path("observation-sets/<uuid:pk>/", views.show_observation_set, name="observation-set"),
    path("observation-sets/<uuid:pk>/file/", views.download_original, name="observation-set-file"),
]
