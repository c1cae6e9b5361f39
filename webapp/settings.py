"""Django's settings. What an operator may change comes from the environment; see docs/running.md."""

import contextlib
import math
import os
import sys
from typing import Any
from urllib.parse import urlsplit

import dj_database_url
import psutil

from estimation.files.limits import MAX_COLUMNS, MAX_FILES
from webapp import __version__, paths
from webapp.datadir import prepared_data_dir, secret_key


def _number(name: str, default: float, least: float = 0) -> float:
    text = os.environ.get(name) or default
    with contextlib.suppress(ValueError):
        if least <= float(text) < math.inf:
            return float(text)
    sys.exit(f"crossfix: {name} must be a number of at least {least:g}, not {text!r}")


DATA_DIR = prepared_data_dir()
SECRET_KEY = secret_key(DATA_DIR)
DEBUG = False
ALLOWED_HOSTS = [
    "localhost",
    "127.0.0.1",
    "[::1]",
    *os.environ.get("CROSSFIX_ALLOWED_HOSTS", "").replace(",", " ").split(),
]

# Where users reach it through a proxy.
PUBLIC_URL = os.environ.get("CROSSFIX_PUBLIC_URL", "").rstrip("/")
TRUSTED_PROXY = os.environ.get("CROSSFIX_TRUSTED_PROXY", "127.0.0.1")
if PUBLIC_URL:
    _public = urlsplit(PUBLIC_URL)
    if _public.scheme not in ("http", "https") or not _public.hostname or _public.path:
        sys.exit("crossfix: CROSSFIX_PUBLIC_URL must be like https://crossfix.example.org, with no path")
    ALLOWED_HOSTS.append(_public.hostname)
    CSRF_TRUSTED_ORIGINS = [PUBLIC_URL]
if PUBLIC_URL.startswith("https:"):
    SECURE_SSL_REDIRECT = SESSION_COOKIE_SECURE = CSRF_COOKIE_SECURE = True
    SECURE_SSL_HOST, SECURE_REDIRECT_EXEMPT = _public.netloc, ["^health/$"]
    SECURE_HSTS_SECONDS = 30 * 86_400
    # These ask for includeSubDomains and preload, which bind other sites and are for the domain's owner.
    SILENCED_SYSTEM_CHECKS = ["security.W005", "security.W021"]

INSTALLED_APPS = [
    "webapp.teams",  # Before auth, whose changepassword it replaces.
    "django.contrib.auth",
    "django.contrib.contenttypes",
    "django.contrib.sessions",
    "django.contrib.messages",
    "django.contrib.staticfiles",
    "django_htmx",
    "rest_framework",
    "drf_spectacular",
    "drf_spectacular_sidecar",
    "webapp.scenarios",
    "webapp.analyses",
    "webapp.uploads",
    "webapp.operations",
]
# A preview's form has two fields for each column of a file.
DATA_UPLOAD_MAX_NUMBER_FIELDS, DATA_UPLOAD_MAX_NUMBER_FILES = 2 * MAX_COLUMNS + 1000, MAX_FILES + 2
MIDDLEWARE = [
    "django.middleware.security.SecurityMiddleware",
    "webapp.common.middleware.content_security_policy",
    "whitenoise.middleware.WhiteNoiseMiddleware",
    "django.contrib.sessions.middleware.SessionMiddleware",
    "webapp.common.middleware.KnownHostsOnly",
    "webapp.common.middleware.whole_bodies_only",
    "django.middleware.csrf.CsrfViewMiddleware",
    "django.contrib.auth.middleware.AuthenticationMiddleware",
    "webapp.common.middleware.SignInRequired",
    "django.contrib.messages.middleware.MessageMiddleware",
    "django.middleware.clickjacking.XFrameOptionsMiddleware",
    "webapp.common.errors.TroublePages",
]
ROOT_URLCONF = "webapp.urls"
TEMPLATES = [
    {
        "BACKEND": "django.template.backends.django.DjangoTemplates",
        "DIRS": [paths.TEMPLATES],
        "APP_DIRS": True,
        "OPTIONS": {
            "context_processors": [
                "django.template.context_processors.request",
                "django.contrib.auth.context_processors.auth",
                "django.contrib.messages.context_processors.messages",
                "webapp.common.middleware.map_tiles",
            ]
        },
    }
]

_database: dict[str, Any] = {"ENGINE": "django.db.backends.sqlite3", "NAME": DATA_DIR / "crossfix.sqlite3"}
if os.environ.get("DATABASE_URL"):
    _database = dict(dj_database_url.config())
if _database["ENGINE"].endswith("sqlite3"):
    # A deferred transaction that turns into a write fails at once when another writer holds the file.
    _database["OPTIONS"] = {
        "transaction_mode": "IMMEDIATE",
        "timeout": 30,
        "init_command": "PRAGMA journal_mode=WAL",
    }
elif _database["ENGINE"].endswith("postgresql"):
    _database["OPTIONS"] = {"connect_timeout": 5, **_database.get("OPTIONS", {})}
DATABASES = {"default": _database}
DEFAULT_AUTO_FIELD = "django.db.models.BigAutoField"

# Some tile servers ask who is calling. This tells them the host, and never a link's secret.
SECURE_REFERRER_POLICY = "strict-origin-when-cross-origin"

AUTH_USER_MODEL = "teams.User"
AUTH_PASSWORD_VALIDATORS = [
    {"NAME": f"django.contrib.auth.password_validation.{name}Validator"}
    for name in ("MinimumLength", "CommonPassword")
]
LOGIN_URL = LOGOUT_REDIRECT_URL = "login"
LOGIN_REDIRECT_URL = "home"
PASSWORD_RESET_TIMEOUT = 86_400
OPEN_SIGN_UP = os.environ.get("CROSSFIX_OPEN_SIGN_UP", "").lower() in ("1", "true", "yes")
# Requests a minute for each token; 0 is no limit.
API_RATE = int(_number("CROSSFIX_API_RATE", 6000))
MAP_TILES, MAP_CREDIT = os.environ.get("CROSSFIX_MAP_TILES", ""), os.environ.get("CROSSFIX_MAP_CREDIT", "")

TIME_ZONE = "UTC"
USE_I18N = False

MEDIA_ROOT = DATA_DIR / "files"
STATIC_URL = "/static/"
STATICFILES_DIRS = [paths.STATIC, ("plotly", paths.plotly_script().parent)]
# Served from where they are installed, so that there is no collectstatic step.
WHITENOISE_USE_FINDERS = True

REST_FRAMEWORK = {
    "DEFAULT_AUTHENTICATION_CLASSES": ["webapp.teams.authentication.BearerAuthentication"],
    "DEFAULT_PERMISSION_CLASSES": ["webapp.teams.authentication.WithinToken"],
    "DEFAULT_THROTTLE_CLASSES": ["webapp.teams.throttling.TokenRate"],
    "DEFAULT_RENDERER_CLASSES": ["rest_framework.renderers.JSONRenderer"],
    "DEFAULT_CONTENT_NEGOTIATION_CLASS": "webapp.common.negotiation.AlwaysJson",
    "DEFAULT_PAGINATION_CLASS": "webapp.common.paging.Pages",
    "DEFAULT_SCHEMA_CLASS": "drf_spectacular.openapi.AutoSchema",
    "EXCEPTION_HANDLER": "webapp.common.errors.api_error",
    "URL_FORMAT_OVERRIDE": None,
}
SPECTACULAR_SETTINGS = {
    "TITLE": "Crossfix",
    "DESCRIPTION": "Send `Authorization: Bearer TOKEN`. Units are metres, seconds and degrees.",
    "VERSION": __version__,
    "OAS_VERSION": "3.1.0",
    "SERVE_INCLUDE_SCHEMA": False,
    "SERVE_AUTHENTICATION": [],
    "COMPONENT_SPLIT_REQUEST": True,
    "SCHEMA_PATH_PREFIX": "/api/v1",
    "SWAGGER_UI_DIST": "SIDECAR",
    "SWAGGER_UI_FAVICON_HREF": "/static/icon.svg",
    "POSTPROCESSING_HOOKS": [
        f"webapp.analyses.schema.{hook}" for hook in ("add_kinds", "add_errors", "allow_any_json")
    ],
}

BROKER_URL = os.environ.get("CELERY_BROKER_URL", "")
# A running job whose heartbeat is older than this is taken to have lost its worker.
JOB_STALE_SECONDS = _number("CROSSFIX_STALE_SECONDS", 30, least=0.1)
JOB_SECONDS = _number("CROSSFIX_JOB_SECONDS", 6 * 3600, least=0.1)
JOB_MEGABYTES = _number(
    "CROSSFIX_JOB_MEGABYTES", round(psutil.virtual_memory().total * 0.75 / 1e6), least=100
)

LOGGING = {
    "version": 1,
    "disable_existing_loggers": False,
    "filters": {"job": {"()": "webapp.common.logs.WithJob"}},
    "formatters": {"plain": {"format": "%(asctime)s %(levelname)s %(name)s%(job)s: %(message)s"}},
    "handlers": {"stderr": {"class": "logging.StreamHandler", "formatter": "plain", "filters": ["job"]}},
    "root": {"handlers": ["stderr"], "level": "WARNING"},
    "loggers": {
        "webapp": {"level": "INFO"},
        "django.request": {"level": "ERROR"},
        "waitress.queue": {"level": "ERROR"},
    },
}
