import pytest

from tests.webapp.test_races import LAUNCH
from webapp.scenarios.models import Scenario


def test_only_an_owner_moves_a_scenario_out_of_its_team(owner, teammate, scenario):
    route, page = f"/api/v1/scenarios/{scenario.pk}/", f"/scenarios/{scenario.pk}/edit/"
    taken = {"name": "Taken", "team": teammate.team.pk}
    for verb in (teammate.api.patch, teammate.api.put):
        refusal = verb(route, taken)
        assert (refusal.status_code, "owner" in refusal.data["detail"]) == (403, True)
    assert "team" not in teammate.browser.get(page).context["form"].fields
    teammate.browser.post(page, taken)
    assert teammate.api.patch(route, {"team": owner.team.pk}).status_code == 200
    assert Scenario.objects.get().team == owner.team

    teammate.team.memberships.create(user=owner.user)
    assert owner.browser.post(page, taken).status_code == 302
    assert Scenario.objects.get().team == teammate.team
    assert teammate.api.patch(route, {"team": owner.team.pk}).status_code == 200


@pytest.mark.parametrize(("sort", "values"), [("sensors", {}), ("targets", LAUNCH)])
def test_only_an_owner_moves_a_sensor_or_target_out_of_its_team(owner, teammate, scenario, sort, values):
    route = f"/api/v1/{sort}/{getattr(scenario, sort).create(name='a', values=values).pk}/"
    near, far = (Scenario.objects.create(team=each.team, name="Other") for each in (owner, teammate))
    assert [teammate.api.patch(route, {"scenario": each.pk}).status_code for each in (far, near)] == [
        403,
        200,
    ]
    teammate.team.memberships.create(user=owner.user)
    assert owner.api.patch(route, {"scenario": far.pk}).data["scenario"] == str(far.pk)
