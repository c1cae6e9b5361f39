"""Signing in, accounts, passwords and tokens."""

from typing import Any

from django.conf import settings
from django.contrib import messages
from django.contrib.auth import login, update_session_auth_hash
from django.contrib.auth.decorators import login_not_required
from django.contrib.auth.views import LoginView, PasswordResetConfirmView
from django.http import Http404, HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.urls import reverse_lazy
from django.views.decorators.cache import never_cache
from django.views.decorators.http import require_POST

from estimation.files.messages import ConflictError, InputError
from webapp.common.forms import show_error
from webapp.teams import accounts, forms, secrets, services, throttling
from webapp.teams.access import signed_in


class SignIn(LoginView):
    template_name = "teams/login.html"
    redirect_authenticated_user = True

    def get_context_data(self, **kwargs: Any) -> dict[str, Any]:
        return super().get_context_data(
            no_accounts=services.nobody_can_sign_in(), open_sign_up=settings.OPEN_SIGN_UP, **kwargs
        )

    def post(self, request: HttpRequest, *args: Any, **kwargs: Any) -> HttpResponse:
        if throttling.is_locked(request, request.POST.get("username", "")):
            context = self.get_context_data(form=self.get_form_class()(request), locked=throttling.TOO_MANY)
            return self.render_to_response(
                context, status=429, headers={"Retry-After": throttling.WINDOW.seconds}
            )
        return super().post(request, *args, **kwargs)


def spent_link(request: HttpRequest, advice: str) -> HttpResponse:
    return render(request, "teams/spent_link.html", {"advice": advice}, status=404)


@login_not_required
def setup(request: HttpRequest, secret: str) -> HttpResponse:
    advice = (
        "If the first account has not been made, use the link that the server printed at its latest start."
    )
    if not services.setup_is_open(secret):
        return spent_link(request, advice)
    form = forms.AccountForm(request.POST or None)
    if form.is_valid():
        user = form.save(commit=False)
        try:
            services.create_first_account(secret, user)
        except ConflictError:
            return spent_link(request, advice)
        except InputError as error:
            show_error(form, error)
        else:
            login(request, user)
            return redirect("home")
    return render(request, "teams/new_account.html", {"form": form, "first": True})


@login_not_required
def sign_up(request: HttpRequest) -> HttpResponse:
    if not settings.OPEN_SIGN_UP:
        raise Http404
    form = forms.AccountForm(request.POST or None)
    if form.is_valid():
        try:
            login(request, services.create_account(form.save(commit=False)))
            return redirect("home")
        except InputError as error:
            show_error(form, error)
    return render(request, "teams/new_account.html", {"form": form})


def change_password(request: HttpRequest) -> HttpResponse:
    user = signed_in(request)
    if request.method == "POST" and throttling.is_locked(request, user.username):
        messages.error(request, throttling.TOO_MANY)
        return redirect("account")
    form = forms.PasswordChangeForm(user, request.POST or None)
    if form.is_valid():
        update_session_auth_hash(request, form.save())
        revoked = " Your API tokens are revoked." * form.cleaned_data["revoke_tokens"]
        messages.success(
            request, f"Your password is changed, and your other browsers are signed out.{revoked}"
        )
        return redirect("account")
    if form.has_error("old_password", "password_incorrect"):
        throttling.count_failure(request, user.username)
    return render(request, "teams/account.html", {"form": form})


class ResetPassword(PasswordResetConfirmView):
    form_class = forms.PasswordResetForm
    template_name = "teams/reset.html"
    token_generator = accounts.ResetTokens()
    post_reset_login = True
    success_url = reverse_lazy("home")

    def render_to_response(self, context: dict[str, Any], **options: Any) -> HttpResponse:
        if not context["validlink"]:
            return spent_link(self.request, "Ask whoever runs this server for a new one.")
        return super().render_to_response(context, **options)

    def form_valid(self, form: Any) -> HttpResponse:
        throttling.forgive(form.user)
        return super().form_valid(form)


@never_cache
def tokens(request: HttpRequest) -> HttpResponse:
    user, fresh = signed_in(request), None
    form = forms.TokenForm(request.POST if request.method == "POST" else None)
    if form.is_valid():
        given = form.cleaned_data
        fresh = services.new_token(
            user, given["name"], bool(given["read_only"]), secrets.in_days(given["days"])
        )[1]
        form = forms.TokenForm()
    return render(request, "teams/tokens.html", {"fresh": fresh, "form": form, "tokens": user.tokens.all()})


@require_POST
def revoke_token(request: HttpRequest, pk: int) -> HttpResponse:
    get_object_or_404(signed_in(request).tokens, pk=pk).delete()
    return redirect("tokens")
