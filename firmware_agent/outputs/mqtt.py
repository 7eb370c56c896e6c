"""Publishes alarms and summaries. All that it may be told is that the car moves."""

import contextlib
import logging
import math
import re
import socket
import time
from typing import Any
from urllib.parse import urlsplit

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from firmware_agent.config import Uplink
from firmware_agent.outputs.json_lines import encode
from firmware_agent.records import Alarm, Record, Summary, Trip, as_json_object

log = logging.getLogger(__name__)

DEFAULT_PORT = 1883
KEEPALIVE_S = 15
MAX_QUEUED = 1000
FAREWELL_S = 1.0
TOLD_FOR_S = 30.0  # "moving" must be repeated within this time
MOVING_WORDS = (b"1", b"true", b"on", b"moving")


class MqttUplink:
    def __init__(self, settings: Uplink) -> None:
        url = urlsplit(settings.url)
        self._device = settings.device or re.sub(r"[^\w.-]", "-", socket.gethostname())
        self._problem = ""
        self._moving_topic = settings.car_moving_topic
        self._moving_until_s = -math.inf
        self._client = client = Client(CallbackAPIVersion.VERSION2)
        client.on_connect = self._on_connect
        client.on_message = self._on_message
        client.on_connect_fail = lambda *_: self._report(
            "cannot reach the broker; check uplink.url"
        )
        client.suppress_exceptions = True  # one in a callback would end the network thread
        client.max_queued_messages_set(MAX_QUEUED)
        client.reconnect_delay_set(1, 30)
        client.will_set(*self._status(online=False), qos=1, retain=True)
        client.connect_async(url.hostname or "", url.port or DEFAULT_PORT, KEEPALIVE_S)
        client.loop_start()

    def write(self, record: Record) -> None:
        # A full queue refuses the newest message, so summaries must not wait in it.
        if isinstance(record, Alarm | Trip) or (
            isinstance(record, Summary) and self._client.is_connected()
        ):
            payload = as_json_object(record)
            self._client.publish(*self._message(payload["type"], payload), qos=1)

    def close(self) -> None:
        # The broker sends the will only when a client vanishes, not when it leaves.
        with contextlib.suppress(RuntimeError, ValueError):
            farewell = self._client.publish(*self._status(online=False), qos=1, retain=True)
            farewell.wait_for_publish(FAREWELL_S)
        self._client.disconnect()
        self._client.loop_stop()

    def _message(self, topic: str, payload: dict[str, Any]) -> tuple[str, str]:
        return f"breathwatch/{self._device}/{topic}", encode({**payload, "device": self._device})

    def _status(self, online: bool) -> tuple[str, str]:
        return self._message("status", {"type": "status", "online": online})

    def _on_connect(
        self, client: Client, _data: Any, _flags: Any, reason: ReasonCode, _: Any
    ) -> None:
        if reason.is_failure:
            self._report(f"the broker refused the connection ({reason})")
        else:
            self._problem = ""
            log.info("uplink: connected as %s", self._device)
            client.publish(*self._status(online=True), qos=1, retain=True)
            if self._moving_topic:
                client.subscribe(self._moving_topic)

    def _on_message(self, _client: Client, _data: Any, message: MQTTMessage) -> None:
        moving = message.payload[:16].strip().lower() in MOVING_WORDS and not message.retain
        self._moving_until_s = time.monotonic() + TOLD_FOR_S * moving

    def told_moving(self) -> bool:
        return time.monotonic() < self._moving_until_s

    def _report(self, problem: str) -> None:
        if problem != self._problem:
            log.warning("uplink: %s. Monitoring goes on.", problem)
        self._problem = problem
