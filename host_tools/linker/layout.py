"""What a compact image keeps out of the heap. Names that a rig's firmware lacks are passed over."""

from typing import Any

from drivers.monitor_inputs import LARGE_CHIPS

# The boot, and its two stages. Each stage is a page with the constructors that it needs.
BOOT = ("boards.start._load", "boards.build._build_rig", "boards.build._take_charge")
CHECKS = ("boards.check.check", "firmware.estimation.profile.Profile.__init__")  # in the first stage, the rig's first

# Pages that are never loaded during a job. Like the core and the boot, they are deflated.
DEFLATED: tuple[tuple[str, ...], ...] = (
    ("boards.pages.high_page", "boards.compact_main._drop_console", "firmware.estimation.kalman.Filter.__init__"),
    (
        "firmware.store.Store.load",
        "firmware.rig.Rig.calibrate",
        "boards.ports.stm32_store.MemoryStore.load",
        "boards.ports.stm32_store.MemoryStore._append",  # The SRAM has a fault before this page is loaded to log it.
    ),
    ("firmware.advice.message", "firmware.console_text.show_status", "firmware.console_text.show_cells"),
    (
        "firmware.console.Console.read",
        "firmware.console.Console.selftest",
        "firmware.console.Console.select_cell",
        "firmware.console.Console.drive",
        "firmware.console.Console.bleed",
        "firmware.console.Console.charge",
        "firmware.console.Console._hold",
        "firmware.console.Console._holding",
    ),
    (
        "firmware.console.Console.calibrate_shunt",
        "firmware.console.Console.calibrate_voltage",
        "firmware.calibration.Calibration.__init__",
        "firmware.calibration.Calibration.set_gain",
        "firmware.calibration.Calibration.set_offset",
        "firmware.calibration.Calibration.save",
        "firmware.calibration.Calibration.show",
        "firmware.calibration.Calibration._set",
    ),
)

# The functions of one page, which also gets whatever only they need. Each strategy module is a page too.
# Nothing that a pass needs to protect the pack, switch off or record a fault may be in a page.
# A pyboard's flash is small and its processor quick, so its image deflates all but `STORED`.
# These are loaded while no strategy is at work.
BETWEEN_STRATEGIES: tuple[tuple[str, ...], ...] = (
    ("firmware.controller.Controller.start", "firmware.controller.Controller.resume"),
    (
        "firmware.controller.Controller.run",
        "firmware.controller.Controller.selftest",
        "firmware.controller.Controller.clear",
        "firmware.interlocks.Interlocks.doubt_profile",
    ),
    ("firmware.self_test.run",),
    ("firmware.self_test._probe",),
    ("firmware.self_test._average", "firmware.self_test._open_wires"),
    ("firmware.probes.Probes._bleed", "firmware.probes.Probes._charger"),
    ("firmware.probes.Probes._rows",),
    ("drivers.scpi_charger.ScpiCharger._set_up",),
    ("firmware.job.Job._prepare",),
    ("firmware.job.Job._same_pack", "firmware.estimation.rest.watch"),
    ("firmware.intake.measure",),
    ("firmware.intake._use", "firmware.intake._allow", "firmware.interlocks.Interlocks.set_resistances"),
    ("firmware.step_fit.StepFit._solve",),
    ("firmware.estimation.estimator.Estimator.start",),  # The heap is at its fullest, with a filter's page too.
    ("firmware.estimation.estimator.Estimator.resume",),
    ("firmware.estimation.estimator.Estimator._begin", "firmware.estimation.audit.Audit.__init__"),
    ("firmware.strategies.view.View.__init__", "firmware.job.Job._strategy"),
    ("firmware.tolerance.settle", "firmware.tolerance.revise"),
    (
        "firmware.planning.promise.Outlook.reckon",
        "firmware.equalizers.smsc.SmscEqualizer.least_reach",
        "firmware.equalizers.smsc.SmscEqualizer.test_stage",
    ),
    ("firmware.chemistry.watch",),
    ("firmware.strategies.anchor.anchored",),
    ("firmware.planning.anchor.route",),
    ("firmware.follow.follow",),
    ("firmware.job.Job._confirm", "firmware.job.Job._judge"),
)
PAGES: tuple[tuple[str, ...], ...] = (
    ("firmware.controller.Controller._note_estimate", "firmware.estimation.estimator.Estimator.summary"),
    ("firmware.history.History.add_sample", "firmware.history.History.sample_after", "firmware.link._with_settings"),
    ("firmware.link._look_up", "firmware.link._hint", "firmware.messages._refuse"),
    ("firmware.estimation.estimator.Estimator.least_error",),
    (
        "firmware.estimation.kalman.Filter.tell",
        "firmware.estimation.kalman.Filter.hint_capacity",
        "firmware.estimation.real_filter.RealFilter.hint_capacity",
    ),
    ("firmware.chemistry.Evidence._test",),
    ("firmware.diagnosis.look_for_leak",),
    ("firmware.diagnosis.examine", "firmware.job.Job._why_blocked"),
    ("firmware.strategies.forward._plan",),
    ("firmware.planning.forward._share_out", "firmware.planning.forward._bleed_only"),
    ("firmware.strategies.forward._take_step",),
    ("firmware.console_text.progress", "firmware.console_text.show_job", "firmware.console_text.show_fault"),
)
# These are loaded when the heap is at its fullest, and never deflated: inflating takes 2.4 kB more.
STORED: tuple[tuple[str, ...], ...] = (
    ("firmware.estimation.kalman.Filter.start", "firmware.estimation.real_filter.RealFilter.start"),
    (
        "firmware.estimation.floor.least_error",
        "firmware.estimation.floor.on_plateau",
        "firmware.estimation.real_filter.RealFilter._read_knee",
    ),
)
# Only the image of a rig with bench instruments has these. As one page their strategy would take too long to load.
BENCH_PAGES: tuple[tuple[str, ...], ...] = (
    (
        "firmware.jobs.complete",
        "firmware.jobs.check_recovery",
    ),  # The pass that starts a job also serves the instruments.
    ("firmware.strategies.one_way._refusal",),
    ("firmware.strategies.one_way._plan",),
    ("firmware.strategies.one_way._take_step",),
    ("firmware.planning.one_way.align",),
    ("firmware.planning.one_way._align_with_converter",),
    ("firmware.planning.one_way.balance",),
    ("firmware.planning.one_way.nearest",),
)

# A page makes objects of these classes that outlive its call. If the class were in the page, they would keep it loaded.
# The console hands on `follow`, so that its own code can go while a job runs.
RESIDENT = ("firmware.goal.Goal", "firmware.planning.forward.Plan", "firmware.follow.follow")

# Entries with these values are left out. The firmware takes a missing fault to latch at once, and looks up no warning.
TABLES = {"firmware.faults.TABLE": ((0, "latch"), (0, "warn"))}

# A shorter history, for a host that was away. No other constant differs from the source.
CONSTANTS = {"firmware.history._STEPS": 32, "firmware.history._SAMPLE_BYTES": 700, "firmware.history._LEAST_SAMPLES": 6}
# Shorter still on a pyboard, where 20 cells need that room to load the planner.
_TIGHT = {"firmware.history._STEPS": 12, "firmware.history._SAMPLE_BYTES": 360, "firmware.history._LEAST_SAMPLES": 4}


def constants(tight: bool) -> dict[str, int]:
    return CONSTANTS | _TIGHT if tight else CONSTANTS


def left_out(description: dict[str, Any], tight: bool) -> tuple[str, ...]:
    """The switches of firmware/features.py that are off in this rig's image."""
    needed = {
        "WORKSHOP_JOBS": not tight,
        "OWN_STRATEGY": False,
        "BOOT_CHECK": not tight,
        "AMPLE_HEAP": not tight,
        "BENCH_INSTRUMENTS": "directions" in description,
        "LARGE_MONITORS": description["monitor"]["chip"] in LARGE_CHIPS,
    }
    return tuple(feature for feature, on in needed.items() if not on)
