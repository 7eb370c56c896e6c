"""The settings that the page may change, as its forms show them."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from typing import Any, Literal

from firmware_agent.config import Alarms
from firmware_agent.config.household import MAX_CONTACTS
from firmware_agent.config.saved import Document
from firmware_agent.errors import ControlError, SettingsError
from firmware_agent.passwords import LEAST_CHARACTERS, hashed


@dataclass(frozen=True)
class Field:
    key: str
    label: str
    kind: Literal["number", "text", "time", "secret", "password"]
    hint: str = ""


LIMITS = (
    Field("alarms.apnea_after_s", "Seconds without a breath", "number", "10 to 120"),
    Field("alarms.obstructed_after_s", "Seconds of obstruction", "number", "0 for no alarm"),
    Field("alarms.too_few_bpm", "Too few breaths a minute", "number", "0 for no alarm"),
    Field("alarms.rate_low_bpm", "Lowest rate a minute", "number", "No alarm if empty"),
    Field("alarms.rate_high_bpm", "Highest rate a minute", "number", "No alarm if empty"),
    Field("alarms.away_after_s", "Seconds allowed out of bed", "number", "Up to 1800"),
)
CAR_LIMITS = (
    Field("alarms.drowsy_fall_bpm", "Fall in breaths a minute", "number"),
    Field("alarms.break_after_min", "Minutes until a break", "number", "0 for never"),
)
HOURS = (Field("standby.start", "From", "time"), Field("standby.end", "Until", "time"))
HEARTBEAT = Field("heartbeat.url", "Heartbeat address", "secret", "Healthchecks or Uptime Kuma")
BROKER = (
    Field("uplink.url", "Broker", "text", "Like mqtt://broker.local. Empty it to do without."),
    Field("uplink.username", "User name", "text"),
    Field("uplink.password", "Broker password", "password"),
    Field("uplink.device", "This unit's name in topics", "text"),
    Field("uplink.client_id", "Client id", "text", "Automatic if empty"),
)
READER = (
    Field("reader.url", "Reader address", "text", "Like llrp://reader.local"),
    Field("reader.power_dbm", "Reader power in dBm", "number", "20 if empty"),
)
FINGERPRINT = Field("reader.fingerprint", "Its certificate", "text", "Only after it has changed")
NETWORK = (
    Field("network.wifi_name", "Wi-Fi network", "text", "Empty it to do without."),
    Field("network.wifi_password", "Wi-Fi password", "password"),
    Field("network.wifi_country", "Country", "text", "Two letters, like DE"),
    Field("network.time_zone", "Time zone", "text", "Like Europe/Berlin"),
    Field("network.time_server", "Time server", "text", "Automatic if empty"),
)
PASSWORD = Field("page.password", "This page's password", "password", "8 characters or more")
SET_UP_KEYS = ("profile", "reader.region", "subjects")
# A table goes with the key that it cannot do without.
_DEPENDANTS = {"uplink.url": None, "heartbeat.url": None, "network.wifi_name": "wifi_password"}


def shown(document: Document) -> dict[str, Any]:
    """A secret shows only whether it is set."""

    def filled(field: Field) -> dict[str, Any]:
        value = _value_at(document, field.key)
        if field.kind in ("secret", "password"):
            value = value is not None
        elif value and field.kind == "time":
            value = str(value)[:5]
        default = _value_at({"alarms": Alarms().model_dump()}, field.key)
        return asdict(field) | {"value": value, "default": f"{default:g}" if default else None}

    return {
        "groups": [
            {"name": name, "fields": list(map(filled, fields))}
            for name, fields in _groups(document).items()
        ],
        "set_up": {key: _value_at(document, key) for key in (*SET_UP_KEYS, "reader.url")},
    }


def apply(document: Document, changes: Mapping[str, Any]) -> None:
    """Set keys like "alarms.apnea_after_s" or "notify.0.url", or with None remove them."""
    fields = _fields(document)
    if others := sorted(changes.keys() - {*SET_UP_KEYS, *fields}):
        raise ControlError(f"{others[0][:40]} can be changed only in the settings file")
    for key, value in changes.items():
        if isinstance(value, str) and not (key in fields and fields[key].kind == "password"):
            value = value if key == "network.wifi_name" else value.strip()
        _put(document, key, value)
    if isinstance(password := changes.get(PASSWORD.key), str):
        if len(password) < LEAST_CHARACTERS:
            raise ControlError("Mend what is marked.", {PASSWORD.key: "Use 8 characters or more."})
        document["page"]["password"] = hashed(password)
    _drop_orphans(document, {key for key, value in changes.items() if value is None})


def explained(error: SettingsError, document: Document, within: str = "") -> ControlError:
    """Each mistake at its field, in the page's words. `within` is the start of a person's keys."""
    fields = _fields(document)
    at_fields = {}
    elsewhere = []
    for path, remedy in error.mistakes:
        key = ".".join(map(str, path)).removeprefix(within)
        names = {each.rpartition(".")[2]: f for each, f in fields.items() if each.startswith(key)}
        mentioned = [field for name, field in names.items() if re.search(rf"\b{name}\b", remedy)]
        text = _in_words(remedy, names)
        if key in fields or within:
            at_fields[mentioned[-1].key if mentioned and key not in fields else key] = text
        elif mentioned:
            at_fields[mentioned[-1].key] = text
        else:
            elsewhere.append(text)
    summary = " ".join(elsewhere) or (
        "Mend what is marked." if at_fields else _in_words(str(error))
    )
    return ControlError(summary, at_fields)


def _groups(document: Document) -> dict[str, tuple[Field, ...]]:
    in_car = document.get("profile") == "seatbelt"
    is_r700 = str(_value_at(document, "reader.url")).startswith("r700:")
    groups: dict[str, tuple[Field, ...]] = (
        {"Warnings": CAR_LIMITS} if in_car else {"Limits for everyone": LIMITS}
    )
    if not in_car:
        groups["Hours in which an empty bed starts standby"] = HOURS
    return groups | {
        "Messages": (*_contacts(document.get("notify", [])), HEARTBEAT),
        "MQTT": BROKER,
        "Reader": (*READER, FINGERPRINT) if is_r700 else READER,
        "Network": NETWORK,
        "Password": (PASSWORD,),
    }


def _contacts(contacts: list[Document]) -> Iterator[Field]:
    for index in range(min(len(contacts) + 1, MAX_CONTACTS)):
        contact = contacts[index] if index < len(contacts) else {}
        hint = "An Apprise address, like ntfys://ntfy.sh/a-secret-name"
        if contact:
            kinds = ", ".join(contact.get("kinds", ["every alarm"])).replace("_", " ")
            hint = f"Now {contact['url'].partition(':')[0]}://…, told of {kinds}"
        yield Field(f"notify.{index}.url", f"Contact {index + 1}", "secret", hint)
        if index or contact.get("after_s"):
            yield Field(f"notify.{index}.after_s", "Seconds before they are told", "number")


def _fields(document: Document) -> dict[str, Field]:
    every = [
        *LIMITS,
        *CAR_LIMITS,
        *HOURS,
        *(f for group in _groups(document).values() for f in group),
    ]
    return {field.key: field for field in every}


def _put(document: Document, key: str, value: Any) -> None:
    *path, name = key.split(".")
    table = document
    if len(path) == 2:
        tables = document.setdefault(path[0], [])
        tables += [{} for _ in range(int(path[1]) + 1 - len(tables))]
        table = tables[int(path[1])]
    elif path:
        table = document.setdefault(path[0], {})
    if value is None:
        table.pop(name, None)
    else:
        table[name] = value


def _drop_orphans(document: Document, removed: set[str]) -> None:
    for key in removed & _DEPENDANTS.keys():
        name = key.partition(".")[0]
        if dependant := _DEPENDANTS[key]:
            document[name].pop(dependant, None)
        else:
            del document[name]
    contacts = document.get("notify", [])
    kept = [each for n, each in enumerate(contacts) if each and f"notify.{n}.url" not in removed]
    if len(kept) < len(contacts) and kept and all(each.get("after_s") for each in kept):
        del kept[0]["after_s"]  # they waited for someone who is gone
    document["notify"] = kept
    for name in [name for name, table in document.items() if name != "page" and table in ({}, [])]:
        if name != "storage":  # these two mean something by being there
            del document[name]


def _value_at(document: Document, key: str) -> Any:
    found: Any = document
    try:
        for part in key.split("."):
            found = found[int(part) if part.isdigit() else part]
    except LookupError:
        return None
    return found


def _in_words(remedy: str, fields: Mapping[str, Field] | None = None) -> str:
    remedy = remedy.replace("this key is missing; add it", "fill this in").replace('"', "")
    remedy = remedy.replace("remove this key", "leave it empty").replace(", in quotes,", ",")
    for name, field in (fields or {}).items():
        if "_" in name or name in ("username", "start", "end"):
            remedy = re.sub(rf"\b{name}\b", f"“{field.label}”", remedy)
    return f"{remedy[:1].upper()}{remedy[1:]}."
