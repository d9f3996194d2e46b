"""Runs one test file under MicroPython: `micropython tests/mpy_main.py FILE`, with unittest.py on MICROPYPATH.

micropython-unittest lacks the comparison assertions and the caught exception, so they are added here.
"""

import re
import sys
import unittest


def comparison(symbol, holds):
    def check(self, left, right, msg=""):
        assert holds(left, right), "not true: %r %s %r %s" % (left, symbol, right, msg)

    return check


class Raises:
    def __init__(self, expected, pattern=""):
        self.expected, self.pattern = expected, pattern

    def __enter__(self):
        return self

    def __exit__(self, kind, error, traceback):
        assert kind is not None, "%r not raised" % (self.expected,)
        if not issubclass(kind, self.expected):
            return False
        assert re.search(self.pattern, str(error)), "%r does not match %r" % (str(error), self.pattern)
        self.exception = error
        return True


def assert_raises_regex(self, expected, pattern, function=None, *args, **kwargs):
    if function is None:
        return Raises(expected, pattern)
    with Raises(expected, pattern):
        function(*args, **kwargs)
    return None


def assert_raises(self, expected, *args, **kwargs):
    return assert_raises_regex(self, expected, "", *args, **kwargs)


def skip_test(self, reason):
    raise unittest.SkipTest(reason)


case = unittest.TestCase
case.assertLess = comparison("<", lambda a, b: a < b)
case.assertLessEqual = comparison("<=", lambda a, b: a <= b)
case.assertGreater = comparison(">", lambda a, b: a > b)
case.assertGreaterEqual = comparison(">=", lambda a, b: a >= b)
case.assertNotIn = comparison("not in", lambda a, b: a not in b)
case.assertRaises = assert_raises
case.assertRaisesRegex = assert_raises_regex
case.skipTest = skip_test

del sys.path[0]  # This folder, whose subfolders would hide the packages that they mirror.
unittest.main(__import__(sys.argv[1][:-3].replace("/", "."), None, None, ["*"]))
