from django.conf import settings
from django.core.management import call_command

from webapp.datadir import locked


def migrate_quietly() -> None:
    with locked(settings.DATA_DIR):
        call_command("migrate", verbosity=0, interactive=False, skip_checks=True)
