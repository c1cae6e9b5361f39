"""A share link works only while its maker could open the analysis."""

import pytest
from django.db import connection
from django.test import Client

from webapp.analyses import services
from webapp.analyses.models import ShareLink
from webapp.scenarios.models import Scenario
from webapp.teams import members


def shared_by(person, analysis):
    return f"/shared/{services.share(analysis, person.user, None)[1]}/"


def answers(link):
    return {Client().get(link + path).status_code for path in ("", "tables/tracks/?format=csv", "report/")}


def rejoin(owner, person):
    members.accept(members.invite(owner.team, owner.user, "editor")[0], person.user)


@pytest.fixture
def seat(owner, teammate):
    return owner.team.memberships.get(user=teammate.user).pk


@pytest.mark.parametrize("door", ["page", "REST"])
@pytest.mark.parametrize("who", ["owner", "teammate"])
def test_links_end_with_the_membership_for_good(request, owner, teammate, done, seat, who, door):
    theirs, others, person = shared_by(teammate, done), shared_by(owner, done), request.getfixturevalue(who)
    assert answers(theirs) == {200}
    if door == "page":
        assert person.browser.post(f"/memberships/{seat}/", {"remove": ""}).status_code == 302
    else:
        assert person.api.delete(f"/api/v1/memberships/{seat}/").status_code == 204
    assert (answers(theirs), answers(others), ShareLink.objects.count()) == ({404}, {200}, 1)
    rejoin(owner, teammate)
    assert (answers(theirs), answers(shared_by(teammate, done))) == ({404}, {200})


@pytest.mark.parametrize("how", ["left by an earlier release", "made as they were removed"])
def test_a_link_that_outlasted_its_membership_is_dead_and_unlisted(owner, teammate, done, seat, how):
    if how == "left by an earlier release":
        link = shared_by(teammate, done)
        with connection.cursor() as cursor:
            cursor.execute("DELETE FROM teams_membership WHERE id = %s", [seat])
    else:
        owner.api.delete(f"/api/v1/memberships/{seat}/")
        link = shared_by(teammate, done)
    assert (answers(link), owner.api.get("/api/v1/share-links/").data["count"]) == ({404}, 0)
    assert "only your team can see it" in owner.browser.get(f"/analyses/{done.pk}/share/").text
    assert owner.api.get(f"/api/v1/analyses/{done.pk}/dependents/").data["deleted"] == []
    rejoin(owner, teammate)
    assert answers(link) == {404}


def test_a_moved_scenario_keeps_only_the_links_of_its_new_teams_members(owner, teammate, done, seat):
    stays, ends = shared_by(teammate, done), shared_by(owner, done)
    Scenario.objects.update(team=teammate.team)
    owner.api.delete(f"/api/v1/memberships/{seat}/")
    assert (answers(stays), answers(ends)) == ({200}, {404})


def test_a_member_who_becomes_a_viewer_keeps_their_links(owner, teammate, done, seat):
    link = shared_by(teammate, done)
    assert owner.api.patch(f"/api/v1/memberships/{seat}/", {"role": "viewer"}).status_code == 200
    assert answers(link) == {200}


def test_the_owner_is_told_first_what_ends(owner, teammate, done, seat):
    owner.api.patch(f"/api/v1/memberships/{seat}/", {"role": "owner"})
    link, _ = shared_by(teammate, done), shared_by(owner, done)
    members.invite(owner.team, teammate.user, "viewer")
    members.invite(teammate.team, teammate.user, "viewer")
    ending = owner.api.get(f"/api/v1/memberships/{seat}/dependents/").json()["deleted"]
    assert [(each["what"], each["count"]) for each in ending] == [("share links", 1), ("invitations", 1)]
    assert str(done) in ending[0]["names"][0]
    assert f"/memberships/{seat}/delete/" in owner.browser.get(owner.team.get_absolute_url()).text
    page = owner.browser.get(f"/memberships/{seat}/delete/").text
    assert ("Share links (1)" in page, str(done) in page, answers(link)) == (True, True, {200})
    # Only owners see invitations.
    owner.api.patch(f"/api/v1/memberships/{seat}/", {"role": "viewer"})
    own = owner.team.memberships.get(user=owner.user).pk
    assert teammate.api.get(f"/api/v1/memberships/{own}/dependents/").status_code == 403
    assert teammate.browser.get(f"/memberships/{seat}/delete/").status_code == 200
