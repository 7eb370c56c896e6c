"""`breathwatch run`: starts the appliance."""

from pathlib import Path

from firmware_agent.cli.live import stop_on_signals
from firmware_agent.cli.show import display
from firmware_agent.service import main


def run_unit(config: Path, may_set_up: bool, as_json: bool) -> None:
    main.run_unit(config, may_set_up, lambda: [display(as_json)], stop_on_signals())
