"""Logs from real runs of valgrind, mtrace and heaptrack match the program that made them."""
import shutil
import unittest

from traces import SUBJECTS, TraceCase

PROGRAM = SUBJECTS / "logged"
ENDING = ["free 100>", "free 500>", "malloc 600", "free 600>", "malloc 128", "free 128>",
          "free 200>", "free 4000>"]


def needs(program):
    return unittest.skipUnless(shutil.which(program), f"needs {program}")


class RealTools(TraceCase):
    def marked_calls(self, log):
        self.assertNotIn("unreadable", self.heapreplay("import", log, "-o", "t.hrt").stderr)
        calls = self.calls("t.hrt")
        calls = calls[calls.index("free 77777>") + 1:]
        return calls[:calls.index("malloc 77777")]

    @needs("valgrind")
    def test_valgrind(self):
        expected = ["malloc 100", "calloc 200", "realloc-null 300", "realloc 300>4000",
                    "aligned 500@256"] + ENDING
        expected[expected.index("malloc 128")] = "aligned 128@64"
        for stamps in "no", "yes":
            log = self.execute("valgrind", "--trace-malloc=yes", f"--time-stamp={stamps}", PROGRAM)
            self.assertEqual(self.marked_calls(self.file(log.stderr)), expected)
            info = self.info("t.hrt")
            self.assertEqual((info["command"], info["unknown_frees"]), ([str(PROGRAM)], 0))
            self.assertEqual(info["duration_ns"] > 0, stamps == "yes")

    def test_mtrace(self):
        self.execute(PROGRAM, env={"LD_PRELOAD": "libc_malloc_debug.so.0", "MALLOC_TRACE": "log"})
        self.assertEqual(
            self.marked_calls("log"),
            ["malloc 100", "malloc 200", "malloc 300", "realloc 300>4000", "malloc 500"] + ENDING)

    def check_heaptrack(self, *options):
        # It would open its viewer, where that is installed.
        self.execute("heaptrack", *options, "-o", self.dir / "log", PROGRAM, status=None,
                     env={"QT_QPA_PLATFORM": "none"})
        log, = self.dir.glob("log*")
        self.assertEqual(
            self.marked_calls(log),
            ["malloc 100", "malloc 200", "malloc 300", "free 300>", "malloc 4000", "malloc 500"]
            + ENDING)

    @needs("heaptrack")
    def test_heaptrack(self):
        self.check_heaptrack()

    @needs("heaptrack")
    def test_raw_heaptrack(self):
        self.check_heaptrack("--raw")


if __name__ == "__main__":
    unittest.main()
