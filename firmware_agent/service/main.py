"""The process of `breathwatch run`. It owns the pins and the page for the whole of its life."""

import logging
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from threading import Event

from firmware_agent import control
from firmware_agent.clock import Clock
from firmware_agent.config import Gpio, Page
from firmware_agent.config import file as settings_file
from firmware_agent.config.saved import Document, saved_path
from firmware_agent.outputs.panel import Panel
from firmware_agent.outputs.pins import GpiodPins, Pins
from firmware_agent.outputs.sink import Detached, Sink
from firmware_agent.readers.connect import driver_for
from firmware_agent.service.access import Access
from firmware_agent.service.api import ControlApi
from firmware_agent.service.bundle import LOG_NAME, redacted
from firmware_agent.service.kept_log import kept_log
from firmware_agent.service.page_process import PageProcess
from firmware_agent.service.runtime import runtime_file
from firmware_agent.service.settings_store import SettingsStore
from firmware_agent.service.unit import DriverMaker, Unit
from firmware_agent.web.config import WebConfig

log = logging.getLogger(__name__)


def run_unit(
    config: Path,
    may_set_up: bool,
    make_sinks: Callable[[], Sequence[Sink]],
    stop: Event,
    clock: Clock | None = None,
    make_pins: Callable[[Gpio], Pins] = GpiodPins,
    make_driver: DriverMaker | None = None,
) -> None:
    """Until `stop` is set."""
    clock = clock or Clock()
    name = control.name_for(config)
    with ExitStack() as stack:
        enter = stack.enter_context
        # The pins come before any other disk is touched, so that one which blocks is heard.
        gpio = settings_file.load_gpio(config)
        panel = enter(Panel(make_pins(gpio), clock)) if gpio else None
        store = SettingsStore(config)
        settings = None
        if "reader" in store.document or not may_set_up:
            settings = settings_file.load_settings(config)  # it names the file beside each mistake
            _ = settings.reader or settings_file.load_reader(config)
        settings_file.check_document(store.document)
        # Before any log line, which the live view must make room for.
        sinks = [enter(closing(Detached(sink))) for sink in make_sinks()]
        if panel is None:
            log.warning(
                "There is no [gpio] table, so no pins are driven: alarms will make no sound."
            )
        if "storage" not in store.document:
            log.info("There is no [storage] table, so nothing is kept on disk.")
        make_driver = make_driver or partial(driver_for, store=_store_folder(store.document))
        unit = Unit(name, gpio, panel, sinks, clock, make_driver, stack)
        if folder := _store_folder(store.document):
            enter(
                kept_log(folder / LOG_NAME, lambda text: redacted(text, unit.settings or settings))
            )
        unit.apply(settings)
        access = Access(name, may_set_up)
        server = enter(control.ControlServer(name, ControlApi(unit, store, access).handlers()))
        page = enter(PageProcess())

        def tend() -> dict[str, str | None]:
            if panel and panel.held_at_start:
                access.button_was_held()
            page.serve(_web_config(name, store.document, access))
            return {"control": server.problem, "page": page.problem, "settings": store.problem}

        tend()
        unit.run(stop, tend)


def _web_config(name: str, document: Document, access: Access) -> WebConfig | None:
    """None if there is to be no page."""
    table = document.get("page")
    if table is None and "reader" in document and not access.recovering:
        return None
    page = settings_file.from_options(Page, table) if table is not None else None
    page = page or Page.model_construct(host="0.0.0.0")
    scratch = runtime_file(f"{name}.pem")
    return WebConfig.of(page, name, _store_folder(document), scratch, portal=access.may_set_up)


def _store_folder(document: Document) -> Path | None:
    return saved_path(document).parent if "storage" in document else None
