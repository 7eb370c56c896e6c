"""What `scripts/test-image` does to the image."""

import subprocess
import sys
import tempfile
from pathlib import Path

from image import boots
from image.blank_card import blank_card
from image.guest import Card

TRIALS = (
    blank_card,
    boots.first_boot,
    boots.apnea,
    boots.mistake,
    boots.direct_cable,
    boots.repair,
    boots.after_cuts,
    boots.ignition,
    boots.raspberry_pi,
    boots.sabotage,
)


def main(image: str, *chosen: str) -> None:
    if unknown := set(chosen) - {trial.__name__ for trial in TRIALS}:
        sys.exit(f"No trial is named {unknown}; choose from {[t.__name__ for t in TRIALS]}.")
    with tempfile.TemporaryDirectory(prefix="breathwatch-") as folder:
        with (raw := Path(folder, "raw.img")).open("wb") as file:
            subprocess.run(
                ["xz", "-T0", "--decompress", "--stdout", image], stdout=file, check=True
            )
        card = Card(raw, Path(folder))
        card.write_recording("night.csv", boots.SCENE)
        try:
            for trial in TRIALS:
                if trial.__name__ in chosen or not chosen:
                    print(f"{trial.__name__}: {trial.__doc__}", flush=True)
                    trial(card)
        finally:
            for log in card.folder.rglob("*.log"):
                name = "-".join(log.relative_to(card.folder).parts)
                Path(image).with_name(name).write_bytes(log.read_bytes())


if __name__ == "__main__":
    main(*sys.argv[1:])
