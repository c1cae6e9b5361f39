"""The entry point of `crossfix` and `manage.py`."""

import os
import sys

from webapp import __version__

_USAGE = """\
usage: crossfix COMMAND [options]

  serve          run the web server, a worker and the reaper
  web, worker, reaper
                 run one of those alone
  backup         write the database and files to one zip
  restore        fill a new site from such a zip
  token          print a new API token for a user
  resetpassword  print a link at which a user sets a new password
  changepassword set a user's password here
  disable, enable
                 shut a user out, or let them back in
  analyse        run one analysis on a file, with no server or database
  help           list Django's commands too

Add --help after a command for its options."""


def main() -> None:
    # The matrices are small, and threads in several workers would only fight for the cores.
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    command = sys.argv[1] if len(sys.argv) > 1 else "--help"
    if command in ("--help", "-h"):
        print(_USAGE)
    elif command in ("--version", "version"):
        print(__version__)
    elif command == "analyse":
        # Not a Django command: loading the settings would create a data folder.
        from webapp.analyse import analyse

        sys.exit(analyse(sys.argv[2:]))
    else:
        from django.core.management import execute_from_command_line

        os.environ.setdefault("DJANGO_SETTINGS_MODULE", "webapp.settings")
        execute_from_command_line(["crossfix", *sys.argv[1:]])
