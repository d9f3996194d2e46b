"""Holds a description's pins against what its board can do. A role's name says which function it needs."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_BUSES = {"sck": "SPI", "mosi": "SPI", "miso": "SPI", "scl": "I2C", "sda": "I2C", "tx": "UART", "rx": "UART"}
_HARMLESS_HIGH = ("cs", "load")


def _listed(pins: "Any") -> str:
    return ", ".join(str(pin) for pin in sorted(pins))


def check_pins(description: dict) -> None:
    """Raises ValueError."""
    board = __import__(description["capabilities"], None, None, ("_",))
    pins = sorted(description["pins"].items())
    taken: dict = {}
    for role, pin in pins:
        if type(pin) not in (int, str) or pin not in board.GPIO:
            raise ValueError("%s: the %s has no free pin %r. It has %s" % (role, board.NAME, pin, _listed(board.GPIO)))
        if pin in taken:
            raise ValueError("%s and %s are both on pin %s" % (taken[pin], role, pin))
        taken[pin] = role
        words = role.split("_")
        if "adc" in words and pin not in board.ADC:
            raise ValueError("%s: pin %s has no ADC. These do: %s" % (role, pin, _listed(board.ADC)))
        if pin in board.PULLED_UP and words[-1] not in _BUSES and words[-1] not in _HARMLESS_HIGH:
            raise ValueError("%s: the %s pulls pin %s up, so it would be on at a reset" % (role, board.NAME, pin))
    _check_buses(board, pins)
    _check_pwm(board, [(role, pin) for role, pin in pins if "pwm" in role.split("_")], description["equalizer"])


def _check_buses(board: "Any", pins: list) -> None:
    """The signals of one part must meet on one bus, and no other part may have that bus."""
    numbers: dict = {}
    owners: dict = {}
    for role, pin in pins:
        part, _, signal = role.rpartition("_")
        kind = _BUSES.get(signal)
        if not kind:
            continue
        buses = getattr(board, kind)
        found = [number for number, signals in buses.items() if pin in signals[signal]]
        if not found:
            able = _listed(each for signals in buses.values() for each in signals[signal])
            raise ValueError("%s: pin %s cannot be %s %s. These can: %s" % (role, pin, kind, signal.upper(), able))
        number, first = numbers.setdefault((kind, part), (found[0], role))
        if number != found[0]:
            raise ValueError("%s is on %s %d, but %s is on %s %d" % (first, kind, number, role, kind, found[0]))
        owners.setdefault((kind, number), []).append(part)
    for (kind, number), parts in owners.items():
        if len(set(parts)) > 1:
            raise ValueError("%s are both on %s %d" % (" and ".join(sorted(set(parts))), kind, number))


def _check_pwm(board: "Any", pins: list, equalizer: dict) -> None:
    """A rig has one switching frequency, so pins may share a counter. They may not share a channel of it."""
    channels: dict = {}
    for role, pin in pins:
        if pin not in board.PWM:
            raise ValueError("%s: pin %s has no PWM. These do: %s" % (role, pin, _listed(board.PWM)))
        channel = board.PWM[pin]
        if channel in channels:
            raise ValueError(
                "%s and %s (pin %s) share one channel of %s %d, so they would switch together"
                % (channels[channel], role, pin, board.COUNTER, channel[0])
            )
        channels[channel] = "%s (pin %s)" % (role, pin)
    low_hz, high_hz = board.PWM_HZ
    if pins and not low_hz <= equalizer.get("hz", low_hz) <= high_hz:
        raise ValueError("[equalizer] hz must be from %d to %d on the %s" % (low_hz, high_hz, board.NAME))
