import signal

from host_tools.cli import main
from sim_hal.runner import Runner
from tests.jobs import EXAMPLES


def test_ctrl_c_ends_a_simulated_job_although_the_firmware_handles_its_own(tmp_path, monkeypatch, capsys):
    heard = Runner._heard

    def interrupted(runner, line):  # The firmware's loop is on the stack when it writes a line.
        monkeypatch.setattr(Runner, "_heard", heard)
        runner._bench.mcu.usb.on_line = runner._heard
        signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(Runner, "_heard", interrupted)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        assert main(["balance", str(EXAMPLES / "small-6s.csv"), "--out", str(tmp_path)]) == 1
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)
    assert capsys.readouterr().err == "packalign: interrupted.\n"
