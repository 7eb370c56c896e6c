"""Stays subscribed to a broker, through any outage."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from threading import Event

from paho.mqtt.client import MQTTMessage

from firmware_agent.config import Broker
from firmware_agent.errors import UplinkError
from firmware_agent.outputs.uplink.connection import Connection

RETRY_S = 1.0


def listening(
    broker: Broker,
    topics: Sequence[str],
    hear: Callable[[MQTTMessage], None],
    stop: Event,
    session: str = "",
) -> Iterator[Connection | UplinkError]:
    """Yields many times a second: the connection, or else why there is none.

    The broker keeps a named `session` and its messages, until each is acknowledged.
    """
    while not stop.is_set():
        try:
            connection = Connection(broker, hear, client_id=session, persistent=bool(session))
            with closing(connection):
                for topic in topics:
                    if not connection.subscribe(topic):
                        raise UplinkError(
                            f"the broker refuses to let us read {topic}; allow that in its access"
                            " list, or use another username"
                        )
                while not stop.is_set():
                    connection.turn()
                    yield connection
        except UplinkError as error:
            yield error
            stop.wait(RETRY_S)
