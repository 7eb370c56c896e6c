"""One connection to a broker, driven by its owner's thread, with faults in plain words."""

import contextlib
import ssl
import time
from collections.abc import Callable, Iterable
from json import detect_encoding
from typing import Any
from urllib.parse import urlsplit

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from firmware_agent.config import Broker
from firmware_agent.errors import UplinkError

PORTS = {"mqtt": 1883, "mqtts": 8883}
KEEPALIVE_S = 10
ANSWER_S = 5.0
TURN_S = 0.05
SESSION_S = 7 * 86_400  # the longest that AWS IoT allows
MAX_PASSWORD_BYTES = 4096
UNSUPPORTED_VERSION = 0x84
_REMEDIES = {  # by the reason code of a refused connection
    0x85: "set uplink.client_id to one that it allows",
    0x87: "check username and password, and that it allows a retained will and this client id",
    0x9A: "allow retained messages on it, as the unit's status is one",
    0x9B: "allow QoS 1 on it",
}


class RefusedError(UplinkError):
    """The broker has a message, and will not pass it on."""


class _NoAnswerError(UplinkError):
    """Perhaps it does not speak this version of MQTT."""


class Connection:
    """A new one is made for each attempt, so paho never resends a message with a stale age.

    It speaks MQTT 5 where the broker does, as an older one cannot say that it drops a message.
    """

    def __init__(
        self,
        settings: Broker,
        on_message: Callable[[MQTTMessage], None],
        will: tuple[str, str] | None = None,
        client_id: str = "",
        persistent: bool = False,
    ) -> None:
        """A `client_id` makes the broker end our last connection, and send its will, at once.

        If `persistent`, it keeps each message for that id until it is acknowledged.
        """
        self._on_message = on_message
        self._will = will
        self._client_id = client_id
        self._persistent = persistent
        try:
            self._open(settings, MQTTProtocolVersion.MQTTv5)
        except _NoAnswerError:
            self._open(settings, MQTTProtocolVersion.MQTTv311)

    def _open(self, settings: Broker, version: MQTTProtocolVersion) -> None:
        self.hears_refusals = version == MQTTProtocolVersion.MQTTv5
        url = urlsplit(settings.url)
        self._answer: ReasonCode | None = None
        self._acknowledged: dict[int, ReasonCode] = {}
        self._client = client = Client(
            CallbackAPIVersion.VERSION2,
            self._client_id,
            protocol=version,
            clean_session=None if self.hears_refusals else not self._persistent,
            reconnect_on_failure=False,
            manual_ack=self._persistent,
        )
        client.on_connect = self._on_connect
        client.on_publish = self._on_publish
        client.on_subscribe = self._on_subscribe
        client.on_message = lambda _client, _data, message: self._on_message(message)
        if self._will:
            client.will_set(*self._will, qos=1, retain=True)
        if settings.username:
            client.username_pw_set(settings.username, _password(settings))
        if url.scheme == "mqtts":
            client.tls_set_context(_tls_context(settings))
        try:
            self._connect(url.hostname or "", url.port or PORTS[url.scheme], url.scheme == "mqtts")
        except UplinkError:
            self.close(politely=False)
            raise

    def subscribe(self, topic: str) -> bool:
        """Whether the broker allows it."""
        _, mid = self._client.subscribe(topic, qos=1)
        self._until(lambda: mid in self._acknowledged)
        return not self._acknowledged.pop(mid or 0).is_failure

    def turn(self) -> None:
        """Send and receive for a moment."""
        if self._client.loop(TURN_S) != MQTTErrorCode.MQTT_ERR_SUCCESS:
            raise UplinkError("the connection to the broker was lost")

    def deliver(self, topic: str, payload: str, retain: bool = False) -> None:
        """Publish at QoS 1, and return only once the broker has it."""
        mid = self._client.publish(topic, payload, qos=1, retain=retain).mid
        self._until(lambda: mid in self._acknowledged)
        if (reason := self._acknowledged.pop(mid)).is_failure:
            raise RefusedError(
                f"the broker drops what we send to {topic} ({reason}); set uplink.device to the"
                " name that its access list allows, which is often the username"
            )

    def acknowledge(self, messages: Iterable[MQTTMessage]) -> None:
        for message in messages:
            self._client.ack(message.mid, message.qos)

    def close(self, politely: bool = True) -> None:
        """The broker sends the will unless we leave politely."""
        with contextlib.suppress(OSError):
            if politely:
                self._client.disconnect()
            if sock := self._client.socket():
                sock.close()
        # paho frees its other descriptors only when collected, and the callbacks are a cycle.
        self._client.on_connect = self._client.on_publish = None
        self._client.on_message = self._client.on_subscribe = None

    def _connect(self, host: str, port: int, secure: bool) -> None:
        try:
            self._client.connect(host, port, KEEPALIVE_S, **self._session())
            self._until(lambda: self._answer is not None)
        except ssl.SSLCertVerificationError as error:
            raise UplinkError(
                f"the broker's certificate is not trusted ({error.verify_message}); check ca_file,"
                " the host name in url, and this machine's clock"
            ) from None
        except (ssl.SSLError, UplinkError):
            if self._answer is None:
                advice = "cert_file and key_file, and " if secure else ""
                raise _NoAnswerError(
                    f"the broker did not accept the connection; check {advice}whether port {port}"
                    " takes mqtt:// or mqtts://"
                ) from None
        except OSError as error:
            reason = error.strerror or error
            raise UplinkError(f"cannot reach {host} port {port} ({reason}); check url") from None
        if self._answer is not None and self._answer.is_failure:
            old = self._answer.value == UNSUPPORTED_VERSION
            raise (_NoAnswerError if old else UplinkError)(
                f"the broker refused us ({self._answer});"
                f" {_REMEDIES.get(self._answer.value, 'check username and password')}"
            )

    def _session(self) -> dict[str, Any]:
        if not (self._persistent and self.hears_refusals):
            return {}
        properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
        properties.SessionExpiryInterval = SESSION_S
        return {"clean_start": False, "properties": properties}

    def _on_connect(
        self, _client: Client, _data: Any, _flags: Any, reason: ReasonCode, _: Any
    ) -> None:
        self._answer = reason

    def _on_publish(
        self, _client: Client, _data: Any, mid: int, reason: ReasonCode, _: Any
    ) -> None:
        self._acknowledged[mid] = reason

    def _on_subscribe(
        self, _client: Client, _data: Any, mid: int, reasons: list[ReasonCode], _: Any
    ) -> None:
        self._acknowledged[mid] = reasons[0]

    def _until(self, done: Callable[[], bool]) -> None:
        deadline_s = time.monotonic() + ANSWER_S
        while not done():
            if time.monotonic() > deadline_s:
                raise UplinkError("the broker has stopped answering")
            self.turn()


def _password(settings: Broker) -> str | None:
    if (path := settings.password_file) is None:
        return settings.password.get_secret_value() if settings.password else None
    try:
        with path.open("rb") as file:
            data = file.read(MAX_PASSWORD_BYTES)
    except OSError as error:
        raise UplinkError(f"{path}: {error.strerror}; check password_file") from None
    return data.decode(detect_encoding(data), errors="replace").strip("\r\n")


def _tls_context(settings: Broker) -> ssl.SSLContext:
    """It always verifies the broker's certificate and name."""
    try:
        context = ssl.create_default_context(cafile=settings.ca_file)
    except OSError:
        raise UplinkError(f"{settings.ca_file} is no readable PEM file; check ca_file") from None
    # Python 3.13 refuses an authority without key usages, as mosquitto's manual makes one.
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    if settings.cert_file:
        try:
            # Without a password argument, OpenSSL would ask for one on the terminal.
            context.load_cert_chain(settings.cert_file, settings.key_file, password="")
        except OSError:
            raise UplinkError(
                "cert_file and key_file are no readable, matching PEM pair without a passphrase"
            ) from None
    return context
