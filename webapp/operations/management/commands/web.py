from contextlib import nullcontext
from typing import Any

from webapp.operations.serving import WebCommand


class Command(WebCommand):
    help = "Migrate, then run the web server alone. Run `worker` and `reaper` too."

    def handle(self, *args: Any, **options: Any) -> None:
        self.serve(options["host"], options["port"], nullcontext())
