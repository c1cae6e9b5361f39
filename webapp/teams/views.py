from typing import Any

from django.contrib.auth import login
from django.contrib.auth.decorators import login_not_required
from django.contrib.auth.forms import UserCreationForm
from django.contrib.auth.views import LoginView
from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.views.decorators.cache import never_cache
from django.views.decorators.http import require_POST

from webapp.tables.messages import ConflictError
from webapp.teams import services
from webapp.teams.access import signed_in
from webapp.teams.models import User


class FirstAccountForm(UserCreationForm):
    class Meta:
        model = User
        fields = ["username"]
        help_texts = {"username": "Letters, digits and @ . + - _"}

    def __init__(self, data: Any) -> None:
        super().__init__(data, label_suffix="")
        self.fields["password1"].help_text = "At least 8 characters, and not a common password."
        self.fields["password2"].help_text = "The same again."


class SignIn(LoginView):
    template_name = "teams/login.html"
    redirect_authenticated_user = True

    def get_context_data(self, **kwargs: Any) -> dict[str, Any]:
        return super().get_context_data(no_accounts=services.nobody_can_sign_in(), **kwargs)


@login_not_required
def setup(request: HttpRequest, secret: str) -> HttpResponse:
    if not services.setup_is_open(secret):
        return render(request, "teams/setup_spent.html", status=404)
    form = FirstAccountForm(request.POST or None)
    if form.is_valid():
        user = form.save(commit=False)
        try:
            services.create_first_account(secret, user)
        except ConflictError:
            return render(request, "teams/setup_spent.html", status=404)
        login(request, user)
        return redirect("home")
    return render(request, "teams/setup.html", {"form": form})


@never_cache
def tokens(request: HttpRequest) -> HttpResponse:
    user = signed_in(request)
    fresh = services.issue_token(user) if request.method == "POST" else None
    return render(request, "teams/tokens.html", {"fresh": fresh, "tokens": user.tokens.all()})


@require_POST
def revoke_token(request: HttpRequest, pk: int) -> HttpResponse:
    get_object_or_404(signed_in(request).tokens, pk=pk).delete()
    return redirect("tokens")
