"""The station's settings file, whose tables are those of a unit."""

from pydantic import Field

from firmware_agent.config.base import Table
from firmware_agent.config.household import MAX_CONTACTS, Notify
from firmware_agent.config.outputs import Page, Storage


class StationSettings(Table):
    page: Page = Page()
    storage: Storage = Storage()
    notify: tuple[Notify, ...] = Field(default=(), max_length=MAX_CONTACTS)
