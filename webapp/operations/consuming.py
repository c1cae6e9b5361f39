"""A worker listens to the broker only while one of its processes is free.

Celery's own ways to keep a busy worker from holding a job do not serve. `worker_disable_prefetch` is for
Redis alone, and a message that is acknowledged late is taken back by Redis after an hour, and by RabbitMQ
after half of one.
"""

from collections.abc import Callable
from typing import Any

from celery.bootsteps import RUN
from celery.worker import consumer, state

_LOOK_EVERY_SECONDS = 0.02


class Consumer(consumer.Consumer):
    def __init__(self, *args: Any, **options: Any) -> None:
        # RabbitMQ then sends no more until the last is acknowledged, which is after we stop listening.
        super().__init__(*args, **options | {"initial_prefetch_count": 1})

    def _is_full(self) -> bool:
        return len(state.reserved_requests) >= self.pool.num_processes

    def create_task_handler(self) -> Callable[[Any], None]:
        """Called for each new connection, which starts by listening even if every process is busy."""
        handle, listener = super().create_task_handler(), self.task_consumer

        def listen_when_free() -> None:
            if listener is not self.task_consumer or self.blueprint.state != RUN:
                return
            if not self._is_full():
                listener.consume()
            elif self.hub:
                self.hub.call_later(_LOOK_EVERY_SECONDS, listen_when_free)
            else:
                # With no event loop the timer has a thread of its own, which must not use the connection.
                self.timer.call_after(_LOOK_EVERY_SECONDS, self.call_soon, [listen_when_free])

        def receive(message: Any) -> None:
            if has_room := not self._is_full():
                handle(message)
            if not has_room or self._is_full():
                listener.cancel()
                listen_when_free()
            if not has_room:
                message.requeue()

        return receive
