"""What a compact image keeps out of the heap. Names that a rig's firmware lacks are passed over."""

# The boot, and its two stages. Each stage is a page with the constructors that it needs.
BOOT = ("boards.start._load", "boards.build._build_rig", "boards.build._take_charge")
CHECKS = ("boards.check.check", "firmware.estimation.profile.Profile.__init__")  # within the first stage

# Pages that are never loaded during a job. Like the core and the boot, they are deflated.
DEFLATED = (
    ("boards.pages.high_page", "boards.compact_main._drop_console"),
    ("firmware.advice.message", "firmware.console_text.show_status", "firmware.console_text.show_cells"),
)

# The functions of one page, which also gets whatever only they need. Each strategy module is a page too.
# Nothing that a pass needs to protect the pack, switch off or record a fault may be here.
PAGES = (
    ("firmware.controller.Controller.start", "firmware.controller.Controller.resume"),
    ("firmware.self_test.run",),
    ("firmware.job.Job._prepare",),
    ("firmware.controller.Controller._note_estimate", "firmware.estimation.estimator.Estimator.summary"),
    ("firmware.estimation.estimator.Estimator.start", "firmware.estimation.estimator.Estimator.resume"),
    ("firmware.estimation.kalman.Filter.start",),
    (
        "firmware.strategies.view.View.__init__",
        "firmware.job.Job._strategy",
        "firmware.job.Job._confirm",
        "firmware.job.Job._judge",
    ),
    ("firmware.history.History.add_sample", "firmware.history.History.sample_after", "firmware.link._with_settings"),
    ("firmware.estimation.estimator.Estimator.least_error",),
    ("firmware.strategies.forward._plan",),
    ("firmware.planning.forward._share_out", "firmware.planning.forward._bleed_only"),
    ("firmware.strategies.forward._take_step",),
    ("firmware.strategies.anchor.anchored",),
    (
        "firmware.console.Console.read",
        "firmware.console.Console.selftest",
        "firmware.console.Console.select_cell",
        "firmware.console.Console.drive",
        "firmware.console.Console.bleed",
        "firmware.console.Console.charge",
    ),
    ("firmware.console.Console._hold", "firmware.console.Console._holding"),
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

# A page makes objects of these classes that outlive its call. If the class were in the page, they would keep it loaded.
RESIDENT = ("firmware.goal.Goal", "firmware.planning.forward.Plan")

# A shorter history, for a host that was away. No other constant differs from the source.
CONSTANTS = {"firmware.history._STEPS": 48, "firmware.history._SAMPLE_BYTES": 1100}
