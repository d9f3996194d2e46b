"""Runs first at every reset, soft ones too: drives the enable line and every power and relay pin low."""

import json

_LEFT_ALONE = ("_sck", "_mosi", "_miso", "_scl", "_sda", "_tx", "_rx", "_cs", "_load", "_sense", "_adc", "estop")


def outputs_off() -> None:
    """A soft reset keeps pin levels, and on the RP2040 it leaves some PWM slices running."""
    try:
        with open("rig.json") as file:
            description = json.loads(file.read())
    except (OSError, ValueError):
        return  # main.py says so. After a hard reset every pin is an input, and the rig pulls its lines low.
    port = __import__(description["port"], None, None, ("_",))
    port.output(description["pins"]["enable"])
    port.Watchdog().release()  # On the STM32 it outlives a soft reset.
    for role, pin in description["pins"].items():
        if not any(ending in role for ending in _LEFT_ALONE):
            port.output(pin)


outputs_off()
