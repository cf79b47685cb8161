"""This module has a connection to RabbitMQ that its owner drives: nothing happens on it between calls.

pika's thread-safe `Connection` passes every message between threads, and its `BlockingConnection`
is deprecated and waits for each confirm in turn. This drives a `SelectConnection` instead.
"""

import logging
import re
import socket
import ssl
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, cast
from urllib.parse import unquote, urlsplit

import pika
from pika import exceptions
from pika.adapters.select_connection import IOLoop
from pika.channel import Channel

from d1index.model.errors import D1IndexError, SettingsError, Unavailable
from d1index.settings.groups import BrokerSettings

TIMEOUT = 15.0
_CLOSING_TIMEOUT = 2.0
ACCESS_REFUSED, NOT_FOUND, LOCKED, PRECONDITION_FAILED, NOT_ALLOWED = 403, 404, 405, 406, 530
RESTART_THE_NODE = "`rabbitmqctl cluster_status` shows whether a node of the cluster is down. Start it."
_DOES_NOT_EXIST = re.compile("NOT_FOUND - no (queue|exchange) ")

# pika itself rejects a message whose headers it cannot decode, and says so only on this logger.
logging.getLogger("pika.channel").setLevel(logging.ERROR)


class BrokerRefusal(SettingsError):
    """The broker closed a channel rather than do what was asked. The connection is still good."""

    def __init__(self, message: str, code: int) -> None:
        super().__init__(message)
        self.code = code


class BrokerUnreachable(Unavailable):
    """No broker answers at the address, or the connection to it broke."""


class QueueUnreachable(Unavailable):
    """A queue exists, but cannot be used: in a cluster, its node is down. The connection is still good."""


def address_of(settings: BrokerSettings) -> str:
    """Return the broker's URL without user or password."""
    url = urlsplit(settings.broker_url)
    return f"{url.scheme}://{url.netloc.rpartition('@')[2]}{url.path}"


def _tls(settings: BrokerSettings, host: str) -> pika.SSLOptions:
    try:
        return pika.SSLOptions(ssl.create_default_context(cafile=settings.broker_ca_file), host)
    except OSError as error:
        raise SettingsError(f"--broker-ca-file {settings.broker_ca_file} cannot be used: {error}") from None


def _parameters(settings: BrokerSettings, name: str, heartbeat: int) -> pika.ConnectionParameters:
    url = urlsplit(settings.broker_url)
    host, secure = url.hostname or "", url.scheme == "amqps"
    return pika.ConnectionParameters(
        host=host,
        port=url.port or (5671 if secure else 5672),
        virtual_host=unquote(url.path[1:]) or "/",
        credentials=pika.PlainCredentials(
            unquote(url.username or "") or settings.broker_username,
            unquote(url.password or "") or settings.broker_password,
        ),
        heartbeat=heartbeat,
        ssl_options=_tls(settings, host) if secure else None,
        client_properties={"connection_name": f"d1index {name}"},
    )


def _nothing() -> None:
    pass


class _LoopHandle:
    """One connection's access to an I/O loop, which may be shared. It learns the connection's socket.

    pika has no public call that drops a connection whose peer has stopped reading. But it tells its loop
    which socket to watch, and it treats a socket that was shut down as a lost connection.
    """

    def __init__(self, loop: IOLoop) -> None:
        self._loop = loop
        self._descriptor: int | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loop, name)

    def add_handler(self, descriptor: int, handler: Callable[[int, int], None], events: int) -> None:
        self._descriptor = descriptor
        self._loop.add_handler(descriptor, handler, events)

    def remove_handler(self, descriptor: int) -> None:
        self._descriptor = None
        self._loop.remove_handler(descriptor)

    def shut_down_socket(self) -> None:
        if self._descriptor is not None:
            # `fromfd` makes a duplicate, so pika still closes its own. The family does not matter here.
            with (
                suppress(OSError),
                socket.fromfd(self._descriptor, socket.AF_INET, socket.SOCK_STREAM) as copy,
            ):
                copy.shutdown(socket.SHUT_RDWR)


class Connection:
    """One AMQP connection. Only `wake` may be called from another thread.

    A lost connection is raised as `Unavailable`, and a refusal as `SettingsError`. Give a
    `heartbeat` only if `pump` will be called all the time. A connection opened `beside` another
    shares its loop, so that pumping either serves both.
    """

    def __init__(
        self, settings: BrokerSettings, name: str, *, heartbeat: int = 0, beside: "Connection | None" = None
    ) -> None:
        parameters = _parameters(settings, name, heartbeat)
        self.address = address_of(settings)
        self.blocked: str | None = None
        self._failure: D1IndexError | None = None
        self._refusal: BrokerRefusal | QueueUnreachable | None = None
        self._closed = False
        self._closing = threading.Lock()
        self._owns_loop = beside is None
        self._loop: IOLoop = beside._loop if beside else IOLoop()
        if self._owns_loop:
            self._loop.activate_poller()
        self._loop_handle = _LoopHandle(self._loop)
        handle = cast(IOLoop, self._loop_handle)
        self._amqp = pika.SelectConnection(parameters, None, self._on_lost, self._on_lost, handle)
        self._amqp.add_on_connection_blocked_callback(self._on_blocked)
        self._amqp.add_on_connection_unblocked_callback(self._on_blocked)
        try:
            self.wait(lambda: self._amqp.is_open)
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> "Connection":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def channel(
        self, on_refusal: Callable[[BrokerRefusal | QueueUnreachable], None] | None = None
    ) -> Channel:
        """Open a channel. If the broker closes it, `on_refusal` is told, or else the next call raises."""

        def on_closed(_: Channel, reason: Exception) -> None:
            if isinstance(reason, exceptions.ChannelClosedByBroker):
                (on_refusal or self._note_refusal)(
                    _explain_refusal(self.address, reason.reply_code, reason.reply_text)
                )

        self.check()
        channel = self._amqp.channel()
        channel.add_on_close_callback(on_closed)
        channel.add_on_cancel_callback(
            lambda _: self.fail("deleted a queue that was in use, or lost its node")
        )
        self.wait(lambda: channel.is_open)
        return channel

    def call(self, method: Callable[..., object], *arguments: Any, **options: Any) -> Any:
        """Call a method of a channel, and return the broker's answer."""
        self.check()
        answers: list[Any] = []
        method(*arguments, **options, callback=answers.append)
        self.wait(lambda: bool(answers))
        return answers[0].method

    def pump(self, timeout: float = 0) -> None:
        """Send and receive. Returns at the first event, at a `wake`, or after `timeout` seconds."""
        self._poll(timeout)
        self.check()

    def wait(self, condition: Callable[[], bool], timeout: float = TIMEOUT) -> None:
        """Pump until the condition holds. If it does not in time, the connection counts as lost."""
        if not self.wait_up_to(condition, timeout):
            if self.blocked:
                self.fail(f"takes no messages while it is {self.blocked}. See its alarms")
            self.fail(f"gave no answer in {timeout:g} s")
            self.check()

    def wait_up_to(self, condition: Callable[[], bool], timeout: float) -> bool:
        """Pump until the condition holds or the time is up, and return whether it holds."""
        self.check()
        deadline = time.monotonic() + timeout
        while not condition() and (left := deadline - time.monotonic()) > 0:
            self.pump(left)
        if not condition():
            # This process may have been the slow one, and the answer be waiting.
            self.pump()
        return condition()

    def wake(self) -> None:
        """Make a `pump` that is waiting on another thread return."""
        with self._closing:
            if not self._closed:
                self._loop.add_callback_threadsafe(_nothing)

    def fail(self, what_it_did: str) -> None:
        """Make every later call raise `Unavailable`."""
        self._failure = self._failure or Unavailable(f"RabbitMQ at {self.address} {what_it_did}.")

    def check(self) -> None:
        """Raise if the connection is lost, or if the broker has closed a channel since the last check."""
        if self._failure:
            raise self._failure
        refusal, self._refusal = self._refusal, None
        if refusal:
            raise refusal

    def close(self) -> None:
        """Close, politely if the broker still listens. It requeues whatever is unacknowledged."""
        with self._closing:
            if self._closed:
                return
            self._closed = True
        listens = self._amqp.is_open and not self.blocked and not self._failure
        if not (self._amqp.is_closed or self._amqp.is_closing):
            self._amqp.close()
        self._poll_until_closed(_CLOSING_TIMEOUT if listens else 0.05)
        if not self._amqp.is_closed:
            self._loop_handle.shut_down_socket()
            self._poll_until_closed(_CLOSING_TIMEOUT)
        self.fail("was disconnected")
        if self._owns_loop:
            self._loop.close()

    def _poll_until_closed(self, timeout: float) -> None:
        deadline = time.monotonic() + timeout
        while not self._amqp.is_closed and (left := deadline - time.monotonic()) > 0:
            self._poll(left)

    def _poll(self, timeout: float) -> None:
        timer = self._loop.call_later(timeout, _nothing)
        self._loop.poll()
        self._loop.process_timeouts()
        self._loop.remove_timeout(timer)

    def _on_blocked(self, _: object, frame: Any) -> None:
        self.blocked = getattr(frame.method, "reason", None)

    def _note_refusal(self, error: BrokerRefusal | QueueUnreachable) -> None:
        self._refusal = self._refusal or error

    def _on_lost(self, _: object, error: BaseException) -> None:
        self._failure = self._failure or _explain(self.address, error)


def _explain_refusal(address: str, code: int, text: str) -> BrokerRefusal | QueueUnreachable:
    # RabbitMQ also answers 404 for a queue whose node is down, or whose process has crashed or does not
    # answer. Only its words tell those from a queue that does not exist.
    if code == NOT_FOUND and not _DOES_NOT_EXIST.match(text):
        return QueueUnreachable(f"RabbitMQ at {address} cannot reach a queue: {text}. {RESTART_THE_NODE}")
    advice = ""
    if code == ACCESS_REFUSED:
        advice = ' See docs/reference/queue.md, "Permissions".'
    elif "x-max-priority" in text:
        advice = " Set --max-priority (index.rabbitmq.max.priority) to the value that Metacat uses."
    return BrokerRefusal(f"RabbitMQ at {address} refused: {text}.{advice}", code)


def _explain(address: str, error: BaseException) -> D1IndexError:
    """Tell wrong settings from an outage."""
    while inner := _inside(error):
        error = inner
    # Go by the broker's own words: pika calls a login that was merely cut off "probably" refused.
    code = getattr(error, "reply_code", None)
    text = getattr(error, "reply_text", None) or str(error) or type(error).__name__
    if code == ACCESS_REFUSED:
        return SettingsError(
            f"RabbitMQ at {address} refused the user or password. Set --broker-username and "
            "--broker-password (index.rabbitmq.username and .password)."
        )
    if code == NOT_ALLOWED:
        return SettingsError(f"RabbitMQ at {address} refused the virtual host: {text}. Check --broker-url.")
    if isinstance(error, ssl.SSLCertVerificationError):
        return SettingsError(
            f"The certificate of RabbitMQ at {address} is not trusted: {error.verify_message}. "
            "Name its authority with --broker-ca-file, and use the host name that it was issued for."
        )
    return BrokerUnreachable(f"RabbitMQ at {address} cannot be reached: {text}. Check it, and --broker-url.")


def _inside(error: BaseException) -> BaseException | None:
    """Return the error that pika wrapped in this one, in any of its four ways."""
    wrapped = (*getattr(error, "exceptions", ())[-1:], getattr(error, "exception", None), *error.args[:1])
    return next((inner for inner in (*wrapped, error.__cause__) if isinstance(inner, BaseException)), None)
