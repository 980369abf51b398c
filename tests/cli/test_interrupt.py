"""Ctrl-C leaves no process, no temporary file and no half-written result."""
import os
import signal
import unittest

import harness
from jobs import JobCase, members_of


class Interrupt(JobCase):
    def setUp(self):
        super().setUp()
        (self.dir / "tmp").mkdir()
        self.heapreplay("synth", "server", "events=50000", "-o", "app.hrt")

    def start_heapreplay(self, *arguments, **env):
        return self.start(harness.HEAPREPLAY, *arguments, env={"TMPDIR": self.dir / "tmp", **env})

    def snapshot(self):
        """Every file's contents, and every hidden folder."""
        return {path: path.is_file() and path.read_bytes() for path in self.dir.rglob("*")
                if path.is_file() or path.name.startswith(".")}

    def assert_leaves_nothing(self, job, before, number=signal.SIGINT, send=os.killpg):
        send(job.pid, number)
        self.assertEqual(job.wait(timeout=120), -number)
        self.wait_until(lambda: not members_of(job.pid))
        self.assertEqual(self.snapshot(), before)

    def earlier_report(self):
        self.heapreplay("compare", "-a", "glibc", "-n", "2", "-o", "out", "app.hrt")

    def test_compare(self):
        self.earlier_report()
        before = self.snapshot()
        for number, send in ((signal.SIGINT, os.killpg), (signal.SIGTERM, os.kill)):
            job = self.start_heapreplay("compare", "-n", "1000", "-o", "out", "app.hrt")
            self.wait_for_member(job, b"worker")
            self.assert_leaves_nothing(job, before, number, send)

    def test_report_while_gnuplot_draws(self):
        self.earlier_report()
        gnuplot = self.dir / "gnuplot"
        gnuplot.write_text("#!/bin/sh\necho '<svg' >app-memory.svg; exec sleep 600\n")
        gnuplot.chmod(0o755)
        before = self.snapshot()
        job = self.start_heapreplay("report", "-o", "out", "out",
                                    PATH=f"{self.dir}:{os.environ['PATH']}")
        self.wait_for_member(job, b"sleep")
        self.assert_leaves_nothing(job, before, send=os.kill)

    def test_validate_while_it_records(self):
        before = self.snapshot()
        job = self.start_heapreplay("validate", "--", "sleep", "600")
        self.wait_until(lambda: b"sleep 600 " in members_of(job.pid).values())
        os.killpg(job.pid, signal.SIGINT)
        self.assertNotEqual(job.wait(timeout=120), 0)
        self.assertEqual((members_of(job.pid), self.snapshot()), ({}, before))

    def test_synth_over_an_earlier_trace(self):
        before = self.snapshot()
        job = self.start_heapreplay("synth", "small", "events=1000000000", "-o", "app.hrt")
        self.wait_until(lambda: list(self.dir.glob(".heapreplay*")))
        self.assert_leaves_nothing(job, before)

    def test_import_from_a_pipe(self):
        before = self.snapshot()
        job = self.start_heapreplay("import", "-", "-o", "app.hrt")
        # More than a pipe holds, so it is well under way when this returns.
        job.stdin.write(b"= Start\n" + b"@ [0x1] + 0x1000 0x10\n@ [0x1] - 0x1000\n" * 200000)
        job.stdin.flush()
        self.assert_leaves_nothing(job, before)


if __name__ == "__main__":
    unittest.main()
