"""The product's settings, on a data folder that is thrown away."""

import atexit
import os
import shutil
import tempfile

_folder = tempfile.mkdtemp(prefix="crossfix-tests-")
atexit.register(shutil.rmtree, _folder, ignore_errors=True)
os.environ["CROSSFIX_DATA_DIR"] = _folder
for _name in ("DATABASE_URL", "CELERY_BROKER_URL"):
    os.environ.pop(_name, None)

from webapp.settings import *  # noqa: E402, F403

# A file, because heartbeats come from a second thread with its own connection.
DATABASES["default"]["TEST"] = {"NAME": f"{_folder}/test.sqlite3"}  # noqa: F405
PASSWORD_HASHERS = ["django.contrib.auth.hashers.MD5PasswordHasher"]
# Otherwise every test client indexes the static files anew.
WHITENOISE_AUTOREFRESH = True
