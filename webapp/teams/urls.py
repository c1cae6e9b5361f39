from django.contrib.auth.views import LogoutView
from django.urls import path

from webapp.teams import team_views, views

urlpatterns = [
    path("login/", views.SignIn.as_view(), name="login"),
    path("logout/", LogoutView.as_view(), name="logout"),
    path("setup/<str:secret>/", views.setup, name="setup"),
    path("sign-up/", views.sign_up, name="sign-up"),
    path("account/", views.change_password, name="account"),
    path("reset/<str:uidb64>/<str:token>/", views.ResetPassword.as_view(), name="reset-password"),
    path("tokens/", views.tokens, name="tokens"),
    path("tokens/<int:pk>/revoke/", views.revoke_token, name="revoke-token"),
    path("teams/", team_views.list_teams, name="teams"),
    path("teams/<uuid:pk>/", team_views.show_team, name="team"),
    path("memberships/<int:pk>/", team_views.change_member, name="change-membership"),
    path("invitations/<uuid:pk>/revoke/", team_views.revoke_invitation, name="revoke-invitation"),
    path("join/<str:secret>/", team_views.join, name="join"),
]
