from django.urls import path

from webapp.thresholds import api, views

urlpatterns = [path("thresholds/", views.thresholds, name="thresholds")]
api_urlpatterns = [path("thresholds/", api.ThresholdsView.as_view(), name="thresholds")]
