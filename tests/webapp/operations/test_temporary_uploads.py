import io

import pytest
from django.core.files import uploadedfile
from django.core.files.base import ContentFile


class Full(io.BytesIO):
    name = "full"

    def write(self, _):
        raise OSError(28, "No space left on device")


@pytest.mark.parametrize("path", ["/api/v1/uploads/", "/api/v1/observation-sets/", "/tokens/"])
def test_an_upload_that_django_has_no_room_for_gets_507(owner, scenario, settings, monkeypatch, path):
    settings.FILE_UPLOAD_MAX_MEMORY_SIZE = 0
    monkeypatch.setattr(uploadedfile.tempfile, "NamedTemporaryFile", lambda **_: Full())
    body = {"scenario": scenario.pk, "file": ContentFile(b"time,east\n0,1", "a.csv")}
    client = owner.api if path.startswith("/api/") else owner.browser
    # A page's form is first read by the check of its token.
    client.raise_request_exception, client.handler.enforce_csrf_checks = False, True
    client.cookies["csrftoken"] = "a" * 32
    answer = client.post(path, body, format="multipart")
    assert (answer.status_code, b"disk is full" in answer.content) == (507, True)
