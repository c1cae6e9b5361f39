"""Keeps large work out of the web process, without putting it in the queue.

Work is tried in place. If it announces that it is large, it starts again in a child process under the job
limits. So it must be safe to repeat, write no rows, and pickle, as must its arguments and its answer.
"""

import os
import pickle
import subprocess
import sys
import threading
import time
import traceback
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import IO, Any, TypeVar

import django
import psutil
from django.conf import settings

from estimation.files.limits import LargeWorkError, only_if_small
from webapp.common.job_limits import OUT_OF_MEMORY, WATCH_SECONDS, LimitError, breach

Answer = TypeVar("Answer")

_READY = b"."
_placed = ContextVar("placed", default=False)


@contextmanager
def in_this_process() -> Iterator[None]:
    """No child is started inside, because the work has its place already."""
    token = _placed.set(True)
    try:
        yield
    finally:
        _placed.reset(token)


def if_small(work: Callable[..., Answer], *arguments: Any) -> Answer:
    """Raises LargeWorkError otherwise."""
    with in_this_process(), only_if_small():
        return work(*arguments)


def bounded(work: Callable[..., Answer], *arguments: Any) -> Answer:
    if _placed.get():
        return work(*arguments)
    with suppress(LargeWorkError):
        return if_small(work, *arguments)
    (answer,) = from_a_child(_once, work, *arguments)
    return answer


def _once(work: Callable[..., Answer], *arguments: Any) -> Iterator[Answer]:
    yield work(*arguments)


def _watch(child: "subprocess.Popen[bytes]", working: threading.Event, reasons: list[str]) -> None:
    """As in a worker, the time that a process takes to start is not the job's."""
    started = time.monotonic()
    with suppress(psutil.NoSuchProcess):
        process = psutil.Process(child.pid)
        while child.poll() is None:
            started = started if working.is_set() else time.monotonic()
            if reason := breach(process, time.monotonic() - started):
                reasons.append(reason)
                child.kill()
            time.sleep(WATCH_SECONDS)


def _messages(pipe: IO[bytes]) -> Iterator[tuple[bool, Any]]:
    with suppress(EOFError, pickle.UnpicklingError):
        while True:
            yield pickle.load(pipe)


def from_a_child(work: Callable[..., Iterable[Answer]], *arguments: Any) -> Generator[Answer, None, None]:
    """What `work` yields, as it comes. Closing this ends the child."""
    # A fresh process, since a fork of one that has used polars hangs. Ctrl-C is for its parent alone.
    child = subprocess.Popen(
        [sys.executable, "-c", f"from {__name__} import _serve; _serve()"],
        cwd=Path(__file__).parents[2],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        start_new_session=True,
    )
    assert child.stdin
    assert child.stdout
    working, reasons = threading.Event(), list[str]()
    own_settings = {name: getattr(settings, name) for name in dir(settings) if _is_chosen(name)}
    try:
        threading.Thread(target=_watch, args=[child, working, reasons], daemon=True).start()
        with suppress(BrokenPipeError):
            for message in (own_settings, (work, arguments)):
                pickle.dump(message, child.stdin)
            child.stdin.flush()
        child.stdout.read(len(_READY))
        working.set()
        for is_last, value in _messages(child.stdout):
            if not is_last:
                yield value
            elif value is None:
                return
            else:
                raise value
        if child.wait() > 0:
            raise RuntimeError(f"a child process ended with status {child.returncode}")
        # If we did not kill it, the system did, as it does when its memory runs out.
        raise LimitError(reasons[0] if reasons else OUT_OF_MEMORY)
    finally:
        child.kill()
        with suppress(BrokenPipeError), child:
            pass


def _is_chosen(name: str) -> bool:
    """Django warns of some of its own defaults when they are given."""
    default = getattr(django.conf.global_settings, name, None)
    return name.isupper() and name != "SETTINGS_MODULE" and getattr(settings, name) != default


def _end_with_parent() -> None:
    while os.read(sys.stdin.fileno(), 1):
        pass
    os._exit(1)


def _serve() -> None:
    """The child's side. Whatever a library prints must not get among the answers."""
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())

    def send(is_last: bool, value: Any) -> None:
        answers.write(pickle.dumps((is_last, value)))
        answers.flush()

    settings.configure(**pickle.load(sys.stdin.buffer))
    django.setup()
    work, arguments = pickle.load(sys.stdin.buffer)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    answers.write(_READY)
    answers.flush()
    try:
        with in_this_process():
            for value in work(*arguments):
                send(False, value)
    except MemoryError:
        send(True, LimitError(OUT_OF_MEMORY))
    except Exception as error:
        error.add_note(f"In a child process:\n{traceback.format_exc()}")
        send(True, error)
    else:
        send(True, None)
