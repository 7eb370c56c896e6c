"""`breathwatch watch`: every unit on a broker, in one live table."""

import math
import time
from collections.abc import Callable, Iterator

import click
from paho.mqtt.client import MQTTMessage
from rich.console import Console
from rich.live import Live
from rich.table import Table
from rich.text import Text

from firmware_agent.cli.live import stop_on_signals
from firmware_agent.config import Broker
from firmware_agent.errors import UplinkError
from firmware_agent.outputs.json_lines import encode
from firmware_agent.outputs.uplink.fleet import TOPICS, AlarmNews, Fleet, Unit, device_of
from firmware_agent.outputs.uplink.listening import listening
from firmware_agent.outputs.words import clock_time, rate_text

REFRESH_S = 1.0
RING_EVERY_S = 5.0
FRAME_ROWS = 6
NAME_COLUMNS = 24


def watch_fleet(broker: Broker, seconds: float | None, as_json: bool) -> None:
    fleet = Fleet()
    console = Console()

    def hear(message: MQTTMessage) -> None:
        if not message.payload and message.topic.endswith("/status"):  # the unit is retired
            fleet.by_device.pop(device_of(message.topic), None)
        if heard := fleet.hear(message.topic, bytes(message.payload), time.monotonic()):
            unit, alarm = heard
            if as_json:
                click.echo(encode({"device": unit.device, **alarm.model_dump()}))
            else:
                console.print(_alarm_line(unit, alarm), soft_wrap=True)

    links: dict[str, str] = {}

    def changed_links() -> Iterator[tuple[str, str, bool]]:
        """Each unit's name and link, and whether the unit is new."""
        for unit in fleet.units(now_s := time.monotonic()):
            if (before := links.get(unit.device, "unknown")) != (link := unit.link(now_s)):
                links[unit.device] = link
                yield unit.device, link, before == "unknown"

    moments = _each_second(broker, hear, seconds)
    if as_json:
        for _ in moments:
            for device, link, _ in changed_links():
                click.echo(encode({"type": "unit", "device": device, "link": link}))
        return
    rang_s = -math.inf
    with Live(console=console, auto_refresh=False) as live:
        for connected in moments:
            for device, link, new in changed_links():
                if link != "online" or not new:
                    console.print(Text(f"{time.strftime('%H:%M:%S')}  {device} is {link}"))
            now_s = time.monotonic()
            troubled = any(_needs_someone(unit, now_s) for unit in fleet.by_device.values())
            if (troubled or not connected) and now_s - rang_s >= RING_EVERY_S:
                console.bell()
                rang_s = now_s
            rows = max(console.height - FRAME_ROWS, 1) if console.is_interactive else None
            live.update(_table(fleet, connected, rows), refresh=True)


def _needs_someone(unit: Unit, now_s: float) -> bool:
    return unit.missing(now_s) or bool(unit.calling(now_s))


def _each_second(
    broker: Broker, hear: Callable[[MQTTMessage], None], seconds: float | None
) -> Iterator[bool]:
    """Yields whether the broker is in reach. Only the first connection must work."""
    began_s = shown_s = time.monotonic()
    ever = False
    for link in listening(broker, TOPICS, hear, stop_on_signals()):
        if isinstance(link, UplinkError) and not ever:
            raise link
        ever = True
        if (now_s := time.monotonic()) - shown_s >= REFRESH_S:
            shown_s = now_s
            yield not isinstance(link, UplinkError)
            if now_s - began_s >= (seconds or math.inf):
                return


def _alarm_line(unit: Unit, alarm: AlarmNews) -> Text:
    what = f"ALARM {alarm.kind}" if alarm.active else f"{alarm.kind} ended"
    line = f"{alarm.time}  {unit.device} {alarm.subject or 'unit'}: {what}"
    return (
        Text(f"{line} (late)", "dim") if alarm.late else Text(line, "red" if alarm.active else "")
    )


def _table(fleet: Fleet, connected: bool, rows: int | None) -> Table:
    now_s = time.monotonic()
    units = fleet.units(now_s)
    alarmed = sum(bool(unit.alarms) for unit in units)
    away = sum(unit.link(now_s) != "online" for unit in units)
    caption = Text(f"Units: {len(units)}; with alarms: {alarmed}; out of touch: {away}")
    if not connected:
        caption = Text("NO BROKER: this table is stale. Trying again.", "bold white on red")
    table = Table(caption=caption, expand=True)
    # On a narrow screen the last two columns give way, and names and kinds wrap but stay whole.
    table.add_column("Unit", overflow="fold", max_width=NAME_COLUMNS)
    table.add_column("Link", no_wrap=True)
    table.add_column("Alarms", overflow="fold", max_width=NAME_COLUMNS)
    for name, ratio in (("People", 2), ("Health", 1)):
        table.add_column(name, no_wrap=True, ratio=ratio)
    for unit in units[:rows]:
        link = unit.link(now_s) if connected else "unknown"
        people = [f"{s.subject} {s.state} {rate_text(s.rate_bpm)}" for s in unit.subjects]
        alarms = (
            f"{alarm.subject or 'unit'} {alarm.kind} {clock_time(unit.lasted_s(alarm, now_s))}"
            for alarm in unit.alarms
        )
        cells = (
            unit.device,
            link,
            ", ".join(alarms),
            ", ".join(people if people and link == "online" else unit.names),
            ", ".join(unit.health.faults),
        )
        style = "bold red" if unit.alarms else "" if link == "online" else "yellow"
        table.add_row(*map(Text, cells), style=style)
    return table
