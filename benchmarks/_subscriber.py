"""A ZMQ subscriber in a process of its own, for the chain's benchmarks."""

from __future__ import annotations

import contextlib
import multiprocessing
import time
from collections.abc import Callable, Iterator
from multiprocessing.connection import Connection
from typing import Any

import zmq

from hierstitch.messaging.formats import read_message


def connect(address: str) -> zmq.Socket:
    """Return a socket that subscribes to everything."""
    socket = zmq.Context.instance().socket(zmq.SUB)
    socket.subscribe(b"")
    socket.connect(address)
    return socket


def arrivals(socket: zmq.Socket, ended: Callable[[], bool]) -> Iterator[tuple[float, list[bytes]]]:
    """Yield each message's time and parts, until the publisher has ended and all is read."""
    while True:
        try:
            yield time.perf_counter(), socket.recv_multipart(zmq.DONTWAIT)
        except zmq.Again:
            last_look = ended()
            if not socket.poll(300) and last_look:
                return


def read(parts: list[bytes]) -> tuple[int, bytes]:
    """Return a message's sequence number and payload."""
    message = read_message(parts)
    return message.header["sequence"], message.payload


@contextlib.contextmanager
def elsewhere(subscriber: Callable[..., Any], *args: Any) -> Iterator[Callable[[], Any]]:
    """Run `subscriber(ended, *args)`. Yield a function that ends it and returns its result."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=_serve, args=(theirs, subscriber, args), daemon=True)
    process.start()
    theirs.close()

    def result() -> Any:
        ours.send("ended")
        return ours.recv()

    try:
        ours.recv()
        yield result
    finally:
        process.terminate()
        process.join()


def _serve(pipe: Connection, subscriber: Callable[..., Any], args: tuple[Any, ...]) -> None:
    pipe.send("ready")
    pipe.send(subscriber(pipe.poll, *args))
