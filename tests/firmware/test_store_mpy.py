import unittest

from sim_hal.mcu.core import PowerCut
from tests.on_bench import OnBench


def record(number):
    return {"number": number, "filler": [number] * 300}


def store(board):
    found = board.load("firmware.store").Store("settings")
    return found, found.load()


class TestStore(unittest.TestCase):
    def test_a_cut_at_any_step_of_a_write_loses_nothing(self):
        for saved in (1, 2):
            with OnBench() as board:
                flash, outcomes, step = board.bench.mcu.flash, set(), 0
                first, _ = store(board)
                for number in range(saved):
                    first.save(record(number))
                before = dict(flash.files)
                while "whole" not in outcomes:
                    flash.files, left = dict(before), [step]

                    def count_down(left=left):
                        left[0] -= 1
                        if left[0] < 0:
                            raise PowerCut

                    flash.on_stall = count_down
                    try:
                        store(board)[0].save(record(9))
                        outcomes.add("whole")
                    except PowerCut:
                        self.assertIn(store(board)[1], (record(saved - 1), record(9)))
                    step += 1
                self.assertGreater(step, 6)
                self.assertEqual(store(board)[1], record(9))

    def test_a_damaged_copy_gives_way_to_the_other(self):
        with OnBench() as board:
            files, (first, _) = board.bench.mcu.flash.files, store(board)
            first.save({"n": 1})
            first.save({"n": 2})
            whole = files["settings.b"]
            for at in range(len(whole)):
                for spoilt in (whole[:at], whole[:at] + bytes([whole[at] ^ 0x81]) + whole[at + 1 :]):
                    files["settings.b"] = spoilt
                    self.assertEqual(store(board)[1], {"n": 1})

    def test_wear_and_size_are_bounded(self):
        with OnBench() as board:
            flash, (first, _) = board.bench.mcu.flash, store(board)
            for number in (1, 1, 2, 2, 2, 3):
                first.save(record(number))
            self.assertEqual(flash.writes, 3)
            self.assertEqual(sorted(name for name in flash.files if "settings" in name), ["settings.a", "settings.b"])
            self.assertRaises(OSError, first.save, {"big": "x" * 20_000})
            self.assertEqual(store(board)[1], record(3))

    def test_a_full_flash_keeps_the_last_record(self):
        with OnBench() as board:
            first, _ = store(board)
            first.save(record(1))
            board.bench.mcu.flash.full = True
            for number in (2, 3):
                self.assertRaises(OSError, first.save, record(number))
            self.assertEqual(store(board)[1], record(1))

    def test_a_record_of_many_pieces_opens(self):
        with OnBench() as board:
            long = {"job": {"column %d" % k: [k] * 120 for k in range(9)}, "none": {}}
            store(board)[0].save(long)
            self.assertEqual(store(board)[1], long)

    def test_version_1_as_written_opens(self):
        with OnBench() as board:
            board.bench.mcu.flash.files["settings.a"] = b'packalign-store 1 7 622d8d1a\n{"gains": {"pack shunt": 1.01}}'
            self.assertEqual(board.boot().rig.pack_shunt.gain, 1.01)
