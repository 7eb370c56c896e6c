"""Using a page as a person would: by the words on it."""

import os

from playwright.sync_api import expect

COUNT_TONES = """
window.tones = [];
const start = OscillatorNode.prototype.start;
OscillatorNode.prototype.start = function (at) { tones.push(at); start.call(this, at); };
"""


def look(tab, name):
    if folder := os.environ.get("SCREENSHOTS"):
        tab.screenshot(path=f"{folder}/{name}.png", full_page=True)
    assert tab.evaluate("document.documentElement.scrollWidth") <= tab.viewport_size["width"]


def press(place, text):
    place.locator("button, a").get_by_text(text, exact=True).click()


def fill(tab, **fields):
    """A double underscore in a name stands for a point."""
    for name, text in fields.items():
        tab.fill(f'[name="{name.replace("__", ".")}"]', str(text))


def shows(place, text):
    expect(place.locator("#app") if hasattr(place, "goto") else place).to_contain_text(text)


def sounds(tab):
    tab.evaluate("tones.length = 0")
    tab.wait_for_function("() => tones.length > 1")
