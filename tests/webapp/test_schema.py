"""schemathesis on every operation of our own schema. CROSSFIX_SCHEMA_CASES asks for a longer run."""

import os

import pytest
import schemathesis
from django.core.handlers.wsgi import WSGIHandler
from django.core.signals import request_finished, request_started
from django.db import close_old_connections, transaction
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from schemathesis import GenerationMode
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi.checks import (
    content_type_conformance,
    response_schema_conformance,
    status_code_conformance,
)

from webapp.teams import services

CASES = int(os.environ.get("CROSSFIX_SCHEMA_CASES", 5))
CHECKS = [not_a_server_error, status_code_conformance, content_type_conformance, response_schema_conformance]


@pytest.fixture
def schema(owner, settings):
    """The connection is kept open between requests, so that each can be undone."""
    settings.API_RATE = 0
    for signal in (request_started, request_finished):
        signal.disconnect(close_old_connections)
    yield schemathesis.openapi.from_wsgi("/api/v1/schema/", WSGIHandler())
    for signal in (request_started, request_finished):
        signal.connect(close_old_connections)


def aim_at_real_things(case, things):
    """A random id only ever gets 404."""
    collection = case.path.split("/")[3].replace("-", " ")
    if case.path_parameters and "id" in case.path_parameters:
        case.path_parameters["id"] = things["analysis" if collection == "analyses" else collection[:-1]]
    if case.path_parameters and "name" in case.path_parameters:
        case.path_parameters["name"] = "positions"
    if case.path.endswith("compare/"):
        case.query = {"id": things["two analyses"].removeprefix("?id=").split("&id=")}
    if isinstance(case.body, dict):
        case.body |= {
            name: things[name.replace("_", " ")]
            for name in case.body
            if name in ("team", "scenario", "observation_set", "analysis")
        }


@pytest.mark.parametrize("mode", list(GenerationMode))
def test_no_request_gives_a_server_error_or_an_answer_outside_the_schema(schema, things, owner, mode):
    headers, statuses, faults = {"Authorization": f"Bearer {services.new_token(owner.user)[1]}"}, set(), {}

    def check(operation):
        @settings(
            max_examples=CASES,
            deadline=None,
            derandomize=True,
            database=None,
            phases=[Phase.generate],
            suppress_health_check=list(HealthCheck),
        )
        @given(operation.as_strategy(generation_mode=mode), st.integers(0, 7))
        def one(case, aim):
            if aim < 7:
                aim_at_real_things(case, things)
            with transaction.atomic():
                response = case.call(headers=headers)
                transaction.set_rollback(True)
            statuses.add(response.status_code)
            try:
                case.validate_response(response, checks=CHECKS)
            except schemathesis.errors.FailureGroup as group:
                faults[operation.label] = f"{case.query} {case.body!r:.300}: {group.exceptions[0]!s:.400}"

        one()

    for operation in schema.get_all_operations():
        check(operation.ok())
    assert not faults, "\n".join(f"{label} {fault!r}" for label, fault in faults.items())
    assert statuses >= ({200, 201, 204, 400} if mode == GenerationMode.POSITIVE else {400})
