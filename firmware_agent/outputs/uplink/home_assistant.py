"""The document by which Home Assistant discovers the unit."""

import re
from collections.abc import Sequence
from typing import Any

from firmware_agent.outputs.uplink.health import VERSION

STATUS_TOPIC = "homeassistant/status"
EXPIRY_S = 35  # three missed `state` messages, so that a stale rate cannot look live


def discovery(device: str, subjects: Sequence[str]) -> tuple[str, dict[str, Any]]:
    """Its topic and payload. Templates find a subject by position, so a name is never code."""
    node = "breathwatch_" + re.sub(r"[^A-Za-z0-9-]", lambda m: f"_{ord(m[0]):x}", device)
    state = {"state_topic": f"breathwatch/{device}/state", "expire_after": EXPIRY_S}
    status = f"breathwatch/{device}/status"
    components: dict[str, dict[str, Any]] = {
        "alarm": {
            "platform": "binary_sensor",
            "name": "Alarm",
            "device_class": "problem",
            "state_topic": status,
            "value_template": "{{ 'ON' if value_json.alarms else 'OFF' }}",
        }
    }
    for index, name in enumerate(subjects):
        own = f"value_json.subjects[{index}]"
        components[f"rate_{index}"] = state | {
            "platform": "sensor",
            "name": f"{name} breathing rate",
            "unit_of_measurement": "/min",
            "state_class": "measurement",
            "value_template": f"{{{{ {own}.rate_bpm }}}}",
        }
        components[f"state_{index}"] = state | {
            "platform": "sensor",
            "name": f"{name} state",
            "value_template": f"{{{{ {own}.state }}}}",
        }
    online = "{{ 'online' if value_json.online else 'offline' }}"
    return f"homeassistant/device/{node}/config", {
        "device": {"identifiers": [node], "name": f"breathwatch {device}", "sw_version": VERSION},
        "origin": {"name": "breathwatch", "sw_version": VERSION},
        "availability": [{"topic": status, "value_template": online}],
        "components": {key: c | {"unique_id": f"{node}_{key}"} for key, c in components.items()},
    }
