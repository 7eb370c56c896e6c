"""The whole unit as a process, on fake pins and a simulated reader, with its page on loopback."""

import os
import subprocess
from contextlib import ExitStack

from broker import free_port
from helpers import COMMAND, FAKE_KERNEL, wait_for
from household import PASSWORD, ask

from firmware_agent.clock import Clock
from firmware_agent.regions import FCC
from firmware_agent.simulation.devices.catalogue import device_maker
from firmware_agent.simulation.devices.server import Server
from image.phone import Volunteer


class Unit:
    def __init__(self, folder, configured=True):
        self.folder, self.port, self.volunteer = folder, free_port(), Volunteer()
        self.config, self.home = folder / "unit.toml", f"http://127.0.0.1:{self.port}/"
        self._configured, self._stack = configured, ExitStack()

    def __enter__(self):
        reader = Server(device_maker("llrp", FCC), self.volunteer.reads(), Clock(), 0)
        self.reader = self._stack.enter_context(reader)
        text = '[gpio]\nchip = "fake"\nbuzzer = 17\n[storage]\ndirectory = "store"\n'
        text += f"[page]\nport = {self.port}\n"
        if self._configured:
            text += f'password = "{PASSWORD}"\n{self.volunteer.scene.settings_file()}'
            text += f'[reader]\nurl = "llrp://127.0.0.1:{reader.where}"\nregion = "fcc"\n'
        self.config.write_text(text)
        (self.folder / "gpiochip0").touch()
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()
        self._stack.close()

    def start(self):
        places = {"FAKE_KERNEL": self.folder, "XDG_RUNTIME_DIR": self.folder}
        self.process = subprocess.Popen(
            [*COMMAND, "run", "--config", self.config, "--json", "--setup"],
            env=os.environ | places | {"PYTHONPATH": FAKE_KERNEL},
            stdout=subprocess.DEVNULL,
        )
        wait_for(lambda: ask(self.port, "/door.json")[0] == 200)

    def kill(self):
        self.process.kill()
        self.process.wait()

    def beeps(self):
        return (self.folder / "gpiochip0").read_text().count(" 1\n")
