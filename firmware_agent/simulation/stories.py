"""Ready-made scenes."""

from dataclasses import replace

from firmware_agent.simulation.breathing import Breathing
from firmware_agent.simulation.car import Driver
from firmware_agent.simulation.scene import Scene, Sleeper


def night(seed: int = 1) -> Scene:
    """Four minutes: quiet breathing, a turn, an apnea of 40 s and recovery."""
    breathing = Breathing.synthetic(240, rate_bpm=14, seed=seed).with_pause(135, 40)
    sleeper = Sleeper("bed1", breathing, turns=((65, 71),))
    return Scene((sleeper,), seconds=240, seed=seed, foreign_tags=1)


def drowsy_drive(seed: int = 1) -> Scene:
    """Twelve minutes on a highway, with the breathing slower for the second half."""
    breathing = Breathing.synthetic(360, 17, seed).then(Breathing.synthetic(360, 12, seed))
    driver = Driver("driver", breathing, stops=((0, 15),))
    return Scene((), seconds=720, seed=seed, reads_per_s=160, driver=driver)


def knitted_night(seed: int = 1) -> Scene:
    """The same night with a knitted tag, whose stretch shows in RSSI."""
    scene = night(seed)
    return replace(
        scene, sleepers=(replace(scene.sleepers[0], stretch_db=4, garment=True, turns=()),)
    )
