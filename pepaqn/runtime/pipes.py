"""Messages between a process and a child that it has started, over the child's standard input and output."""

import os
import queue
import threading
from collections.abc import Callable
from typing import IO, NoReturn

HEADER_BYTES = 8


def header(message: bytes) -> bytes:
    """What goes before a message: its length."""
    return len(message).to_bytes(HEADER_BYTES)


def send(stream: IO[bytes], message: bytes) -> None:
    stream.write(header(message))
    stream.write(message)
    stream.flush()


def receive(stream: IO[bytes]) -> bytes:
    """Raises `EOFError` if the other end has closed."""
    size = int.from_bytes(stream.read(HEADER_BYTES))
    message = stream.read(size)
    if not size or len(message) < size:
        raise EOFError
    return message


def answer_forever(answer: Callable[[bytes], bytes]) -> NoReturn:
    """The child's loop. The process ends with its input, even in mid-answer, so that it never outlives its parent.

    What it prints goes to standard error.
    """
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    waiting: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                waiting.put(receive(requests))
        finally:
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    while True:
        send(replies, answer(waiting.get()))
