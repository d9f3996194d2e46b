"""What each pin of the pyboard v1.1 can do. A bus lists the pins that can carry each of its signals."""

NAME = "pyboard"
GPIO = [side + str(n) for side in "XY" for n in range(1, 13)] + ["X%d" % n for n in range(17, 23)]
PULLED_UP = ("X9", "X10", "Y9", "Y10", "X17")  # by the I2C resistors and for the USR switch
ADC = ("X1", "X2", "X3", "X4", "X5", "X6", "X7", "X8", "X11", "X12", "X19", "X20", "X21", "X22", "Y11", "Y12")

SPI = {
    1: {"sck": ("X6",), "mosi": ("X8",), "miso": ("X7",)},
    2: {"sck": ("Y6",), "mosi": ("Y8",), "miso": ("Y7",)},
}
I2C = {
    1: {"scl": ("X9",), "sda": ("X10",)},
    2: {"scl": ("Y9",), "sda": ("Y10",)},
}
UART = {
    1: {"tx": ("X9",), "rx": ("X10",)},
    2: {"tx": ("X3",), "rx": ("X4",)},
    3: {"tx": ("Y9",), "rx": ("Y10",)},
    4: {"tx": ("X1",), "rx": ("X2",)},
    6: {"tx": ("Y1",), "rx": ("Y2",)},
}

# (timer, channel). Where a pin has a choice, this is the one that leaves every pin a channel of its own.
COUNTER = "timer"
PWM_HZ = (1, 840_000)  # The top leaves 100 steps of duty.
PWM = {
    "X1": (5, 1),
    "X2": (5, 2),
    "X3": (5, 3),
    "X4": (5, 4),
    "X6": (2, 1),
    "X7": (13, 1),
    "X8": (14, 1),
    "X9": (4, 1),
    "X10": (4, 2),
    "X17": (2, 2),
    "Y1": (8, 1),
    "Y2": (8, 2),
    "Y3": (10, 1),
    "Y4": (11, 1),
    "Y7": (12, 1),
    "Y8": (12, 2),
    "Y9": (2, 3),
    "Y10": (2, 4),
    "Y11": (3, 3),
    "Y12": (3, 4),
}
