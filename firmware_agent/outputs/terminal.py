"""A live view for a terminal, and plain lines for anything else."""

from collections.abc import Callable

import numpy as np
from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.panel import Panel
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from firmware_agent.alarms.situation import Situation
from firmware_agent.outputs.words import (
    PRESENCE,
    STANDBY,
    answered,
    clock_time,
    meaning,
    period_line,
    rate_text,
)
from firmware_agent.records import (
    Alarm,
    Answer,
    Event,
    EventKind,
    Floats,
    Presence,
    Reading,
    Record,
    Standby,
    State,
    Summary,
    Trip,
    as_json_object,
)

CHART_ROWS = 4
CHART_BREATHS = 1.6  # the height of the chart; it never shrinks, so a pause looks flat
_EIGHTHS = " ▁▂▃▄▅▆▇█"
_STYLES = {
    State.WARMING_UP: "cyan",
    State.BREATHING: "green",
    State.MOVING: "blue",
    State.APNEA: "bold red",
    State.NO_SIGNAL: "yellow",
    State.STANDBY: "magenta",
    State.AWAY: "magenta",
}


class Terminal:
    """Alarms and pauses scroll past; on a real terminal the waveforms stay below them."""

    def __init__(
        self, console: Console, progress: Callable[[], float | None] | None = None
    ) -> None:
        self._console = console
        self._progress = progress
        self._readings: dict[str, Reading] = {}
        self._situation = Situation()
        self._live = Live(get_renderable=self._render, console=console, refresh_per_second=8)
        if console.is_interactive:
            self._live.start()

    def write(self, record: Record) -> None:
        self._situation = self._situation.after([record])
        if isinstance(record, Reading):
            self._readings = {**self._readings, record.subject: record}
        elif line := self._line(record):
            self._console.print(Text(f"{clock_time(record.t)}  ") + line, soft_wrap=True)

    def close(self) -> None:
        self._live.stop()

    def _line(self, record: Record) -> Text | None:
        who = f"{record.subject or 'unit'}: "
        match record:
            case Alarm(active=True):
                level = f" level {record.level}" if record.level else ""
                what = meaning(record.kind, record.cause)
                return Text(f"{who}ALARM {record.kind}{level}, {what}", "bold red")
            case Alarm():
                return Text(f"{who}{record.kind} ended", "green")
            case Event(kind=EventKind.PAUSE):
                return Text(f"{who}a pause of {record.duration_s:.0f} s", "yellow")
            case Event():
                return Text(f"{who}{record.kind} for {record.duration_s:.0f} s", "yellow")
            case Standby():
                return Text(who + STANDBY[record.active].lower(), "magenta")
            case Presence():
                return Text(who + PRESENCE[record.in_bed].lower())
            case Answer():
                return Text(who + answered(record.by, record.who))
            case Trip():
                return Text(f"{who}trip ended: {period_line(as_json_object(record))}")
            case Summary() if not self._console.is_interactive:
                return Text(f"{who}{rate_text(record.rate_bpm)}, quality {record.quality:.0%}")
        return None

    def _render(self) -> RenderableType:
        parts: list[RenderableType] = [self._subject(r) for r in self._readings.values()]
        for alarm in self._situation.active.values():
            banner = f" {alarm.subject or 'unit'}: {meaning(alarm.kind, alarm.cause).upper()} "
            parts.append(Text(banner, "bold white on red"))
        footer = Table.grid(padding=(0, 1), expand=True)
        footer.add_column()
        footer.add_column(ratio=1)
        if self._progress and (done := self._progress()) is not None:
            footer.add_row(clock_time(self._situation.t), ProgressBar(1, done), f"{done:.0%}")
        else:
            footer.add_row(clock_time(self._situation.t), "Ctrl+C stops")
        return Group(*parts, footer)

    def _subject(self, reading: Reading) -> Panel:
        style = _STYLES[reading.state]
        title = Text.assemble(
            (reading.subject, "bold"),
            (f"  {reading.state.replace('_', ' ')}", style),
            f"  {rate_text(reading.rate_bpm)}  quality {reading.quality:.0%}",
        )
        rows = CHART_ROWS if len(self._readings) <= 2 else CHART_ROWS // 2
        drawn = chart(reading.waveform, max(self._console.width - 4, 1), rows)
        return Panel(Text(drawn, style, no_wrap=True), title=title, title_align="left")


def chart(waveform: Floats, width: int, rows: int) -> str:
    if not len(waveform):
        return "\n" * (rows - 1)
    values = np.interp(np.linspace(0, len(waveform) - 1, width), range(len(waveform)), waveform)
    share = 0.5 + (values - (values.max() + values.min()) / 2) / max(np.ptp(values), CHART_BREATHS)
    eighths = np.maximum(np.round(share * rows * 8), 1).astype(int)
    return "\n".join(
        "".join(_EIGHTHS[e] for e in np.clip(eighths - 8 * row, 0, 8))
        for row in reversed(range(rows))
    )
