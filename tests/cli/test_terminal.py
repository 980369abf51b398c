"""Progress and bold text are for terminals only."""
import contextlib
import fcntl
import os
import pty
import re
import struct
import subprocess
import termios
import unittest

import harness

COLUMNS = 40
PROGRESS = re.compile(r"([^\r\n\x1b]*\d+%  \d+:\d\d left[^\r\x1b]*)\r\x1b\[K")
STYLE = re.compile(r"\x1b\[[\d;]*m")


class Terminal(harness.Case):
    def setUp(self):
        super().setUp()
        self.heapreplay("synth", "small", "events=100000", "-o", "é" * 30 + ".hrt")
        self.compare = ["compare", "-a", "glibc", "-a", "liballoc", "-n", "30", "--no-report",
                        "-o", "out", "é" * 30 + ".hrt"]

    def on_terminal(self, **variables):
        ours, theirs = pty.openpty()
        fcntl.ioctl(theirs, termios.TIOCSWINSZ, struct.pack("4H", 24, COLUMNS, 0, 0))
        env = {**os.environ, "TERM": "xterm", "NO_COLOR": "", **variables}
        shown = b""
        with subprocess.Popen([harness.HEAPREPLAY, *self.compare], cwd=self.dir, env=env,
                              stdin=subprocess.DEVNULL, stdout=theirs, stderr=theirs) as child:
            os.close(theirs)
            with contextlib.suppress(OSError):  # how a terminal says that its other end is closed
                while chunk := os.read(ours, 65536):
                    shown += chunk
        os.close(ours)
        self.assertEqual(child.returncode, 0, shown)
        return shown.decode()

    def test_a_terminal_gets_progress_that_fits_and_is_cleared(self):
        shown = self.on_terminal()
        lines = PROGRESS.findall(shown)
        self.assertTrue(lines, shown)
        self.assertLess(max(map(len, lines)), COLUMNS)
        self.assertNotIn(" left", PROGRESS.sub("", shown))
        self.assertRegex(shown, STYLE)

    def test_no_color_takes_the_styles_and_keeps_the_progress(self):
        shown = self.on_terminal(NO_COLOR="1")
        self.assertNotRegex(shown, STYLE)
        self.assertRegex(shown, PROGRESS)

    def test_a_dumb_terminal_and_a_pipe_get_neither(self):
        done = self.heapreplay(*self.compare, env={"TERM": "xterm"})
        for shown in (self.on_terminal(TERM="dumb"), done.stdout + done.stderr):
            self.assertIn("liballoc", shown)
            self.assertNotRegex(shown, r"\x1b|\d left")


if __name__ == "__main__":
    unittest.main()
