"""Naming an analysis, and making and revoking its share links."""

from uuid import UUID

from django import forms
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect, render
from django.urls import reverse
from django.views.decorators.cache import never_cache
from django.views.decorators.http import require_POST

from estimation.files.messages import ConflictError, InputError
from webapp.analyses import services
from webapp.analyses.description import Description
from webapp.analyses.models import MAKER_HAS_ACCESS, Analysis, ShareLink
from webapp.common.edits import Edit
from webapp.common.forms import DeclaredForm
from webapp.teams import secrets
from webapp.teams.access import editable_or_404, signed_in, visible_or_404
from webapp.teams.forms import days_field


class ShareForm(forms.Form):
    days = days_field(30)


def describe(request: HttpRequest, pk: UUID) -> HttpResponse:
    analysis = editable_or_404(Analysis, request, pk)
    form = DeclaredForm(Description, request.POST or None, initial=analysis.description)
    edit = Edit(request.POST, analysis.description)
    if form.is_valid():
        try:
            services.describe(analysis, edit.to(Description.checked(form.cleaned_data).model_dump()))
            return redirect(analysis)
        except InputError as error:
            edit.show_error(form, error)
    return render(request, "analyses/describe.html", {"analysis": analysis, "form": form, "edit": edit})


@never_cache
def share(request: HttpRequest, pk: UUID) -> HttpResponse:
    analysis, link = editable_or_404(Analysis, request, pk), None
    form = ShareForm(request.POST if request.method == "POST" else None)
    if form.is_valid():
        try:
            _, secret = services.share(
                analysis, signed_in(request), secrets.in_days(form.cleaned_data["days"])
            )
            link = request.build_absolute_uri(reverse("shared", args=[secret]))
        except ConflictError as error:
            form.add_error(None, str(error))
    context = {
        "analysis": analysis,
        "form": form,
        "link": link,
        "links": analysis.share_links.filter(MAKER_HAS_ACCESS).select_related("created_by"),
    }
    return render(request, "analyses/share.html", context)


@require_POST
def revoke(request: HttpRequest, pk: UUID) -> HttpResponse:
    link = visible_or_404(ShareLink, request, pk)
    link.delete()
    return redirect("share-analysis", link.analysis_id)
