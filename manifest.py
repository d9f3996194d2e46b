# Freezes the firmware of every rig into a MicroPython image. In MicroPython's ports/rp2 or ports/stm32:
#     make BOARD=RPI_PICO FROZEN_MANIFEST=/path/to/packalign/manifest.py
# `packalign flash --settings-only` then adds the rig, the cell profile and the two start-up files.
# ruff: noqa: F821

metadata(description="packalign battery-maintenance firmware", version="0.1.0", license="MIT")

include("$(PORT_DIR)/boards/manifest.py")
package("boards")
package("drivers")
package("firmware")
