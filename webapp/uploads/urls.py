from django.urls import path

from webapp.uploads import views

urlpatterns = [
    path("scenarios/<uuid:pk>/uploads/", views.receive, name="scenario-receive"),
    path("uploads/<uuid:pk>/", views.show_upload, name="upload"),
    path("uploads/<uuid:pk>/progress/", views.progress, name="upload-progress"),
    path("uploads/<uuid:pk>/discard/", views.discard, name="discard-upload"),
]
