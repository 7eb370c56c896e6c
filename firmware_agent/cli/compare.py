"""`breathwatch compare`: recordings against reference belts or sleep studies."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import click

from firmware_agent.cli.replay import replaying
from firmware_agent.cli.report import check_output
from firmware_agent.comparison import page
from firmware_agent.comparison.agreement import Comparison, compare, figures
from firmware_agent.comparison.reference import read_reference
from firmware_agent.config import Settings
from firmware_agent.config.file import load_settings
from firmware_agent.errors import RecordingError, SettingsError
from firmware_agent.files import write_file
from firmware_agent.outputs.json_lines import encode
from firmware_agent.reports import sources


class Trial(NamedTuple):
    recording: Path
    reference: Path
    person: str | None


class Choices(NamedTuple):
    subject: str | None
    channel: str | None
    columns: str


def compare_trials(
    trials: Sequence[Trial], config: Path, choices: Choices, output: Path | None, as_json: bool
) -> None:
    settings = load_settings(config)
    names = [subject.name for subject in settings.subjects]
    if choices.subject not in names and (choices.subject or len(names) > 1):
        raise SettingsError(f"say who wore the reference with --subject: {', '.join(names)}")
    if output:
        check_output(output, (".html", ".htm"), None)
    comparisons = [_compared(trial, settings, choices) for trial in trials]
    for each in comparisons:
        found = each.alignment
        placed = {
            "offset_s": round(found.offset_s, 2),
            "drift_ppm": round(1e6 * found.drift),
            "sign": found.sign,
        }
        named = {"type": "comparison", "recording": each.name, "channel": each.reference.channel}
        click.echo(encode(named | placed | figures([each])) if as_json else page.how_aligned(each))
    if not as_json:
        for name, text in page.in_words(figures(comparisons)).items():
            click.echo(f"{name:<26}{text}")
    elif len(comparisons) > 1:
        click.echo(encode({"type": "pooled", "offset_s": None} | figures(comparisons)))
    if output:
        write_file(output, page.render(comparisons))


def _compared(trial: Trial, settings: Settings, choices: Choices) -> Comparison:
    reference = read_reference(trial.reference, choices.channel)
    with replaying(trial.recording, choices.columns, settings) as (records, _):
        timelines = sources.from_records(settings, records)
    (timeline,) = (each for each in timelines if choices.subject in (None, each.subject))
    if found := compare(
        trial.recording.name, trial.person or timeline.subject, timeline, reference
    ):
        return found
    raise RecordingError(
        f"{trial.recording} does not match channel {reference.channel!r} of {trial.reference}"
        " at any one place, so there are no figures. Check that they are of one person and time, or"
        " try another --channel. Evenly paced breathing needs a held breath as a mark."
    )
