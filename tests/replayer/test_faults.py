"""Whatever an allocator does wrong is named, and costs the others nothing."""
import os
import shutil
import signal
import subprocess
import time
import unittest
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from harness import BUILD, HEAPREPLAY
from replaying import PLANTED, ReplayCase, planted, rows

# Record 0 starts the thread, so each call's number is its place in this list.
CALLS = [
    "1: malloc 0x1000 100",
    "1: malloc 0x2000 200",
    "1: malloc 0x3000 64",
    "1: calloc 0x4000 10 30",
    "1: realloc 0x5000 0x1000 5000",
    "1: memalign 0x8000 256 10",
    "1: free 0x2000",
]


class Check(ReplayCase):
    def test_each_fault_is_reported_with_its_event(self):
        expected = {
            "overlap": "^overlap at event 3: the 64-byte block .* live block from event 2$",
            "misalign": "^misalignment at event 3: .* not aligned to 16$",
            "short": "^short block at event 3: ",
            "dirty-calloc": "^unzeroed calloc at event 4: byte 299 of 300 ",
            "lossy-realloc": "^lost realloc contents at event 5: byte 0 ",
            "half-aligned": "^misalignment at event 6: .* not aligned to 256$",
            "scribble": "^corruption at event 7: byte 0 of the 200-byte block from event 2 ",
            "crash": r"^crashed \(Segmentation fault\) at event 3$",
        }
        faulty = [word for name in expected for word in planted(name, at=3)]
        path = self.log(CALLS)
        row = rows(self.compare(*planted("none"), *faulty, "--check", path, passes="memory",
                                status=1))
        self.assertEqual((row["none"]["status"], row["none"]["checked"]), ("ok", True))
        for name, pattern in expected.items():
            self.assertRegex(row[name]["status"], pattern)
            self.assertIn(row[name]["status"], self.done.stderr)
        self.assertIn("\n4\t0\t0\tcalloc\t", self.heapreplay("dump", path).stdout)

    def test_events_keep_their_numbers_across_threads(self):
        calls = ["1: malloc 0x1000 100", "2: malloc 0x2000 100", "1: free 0x2000",
                 "2: free 0x1000", "1: malloc 0x1000 8", "2: memalign 0x3000 64 300"]
        path = self.log(calls)
        row = rows(self.compare(*planted("half-aligned"), path, passes="check", status=1))
        line, = (line for line in self.heapreplay("dump", path).stdout.splitlines()
                 if "\taligned\t" in line)
        self.assertIn(f"at event {line.split()[0]}:", row["half-aligned"]["status"])

    def test_a_block_that_outlives_the_trace_is_checked_too(self):
        row = rows(self.compare(*planted("scribble", at=3), self.log(CALLS[:3]), passes="check",
                                status=1))
        self.assertRegex(row["scribble"]["status"], "^corruption after the last event")

    def test_sound_allocators_raise_no_alarm(self):
        # Alignments stop at 128: mimalloc 2.0.9 really does miss larger ones.
        mixed = self.synth("mixed", events=40000, threads=8, max="8k", live=200, alignment=128)
        self.compare(mixed, self.synth("server", events=40000), passes="check")
        for trace in self.results()["traces"]:
            self.assertTrue(all(row["checked"] for row in trace["allocators"]))

    def test_a_block_grown_in_small_steps_takes_linear_time(self):
        # Reading the whole block at each step would be 500 GB.
        calls = [f"1: realloc 0x1000 {0x1000 if size > 64 else 0:#x} {size}"
                 for size in range(64, 8 << 20, 64)]
        self.compare("-a", "glibc", self.log(calls), passes="check", timeout=120)


class Failures(ReplayCase):
    def test_each_gets_a_row_and_the_rest_go_on(self):
        expected = {
            "crash": r"^crashed \(Segmentation fault\)$",
            "crash-at-load": r"^crashed \(Segmentation fault\)$",
            "abort": r"^crashed \(Aborted\): planted: .*heap is broken$",
            "exit": "^exited with status 0$",
            "exhaust": "^ran out of memory: a request for 64 bytes failed$",
        }
        faulty = [word for name in expected for word in planted(name, at=3)]
        done = self.heapreplay("compare", "-n", 2, "-o", "out", *faulty, "-a", "glibc",
                               self.log(CALLS), status=1)
        row = rows(self.results()["traces"][0])
        for name, pattern in expected.items():
            self.assertRegex(row[name]["status"], pattern)
            self.assertEqual((row[name]["rounds"], row[name]["timeline"]), ([], []))
        self.assertEqual(row["glibc"]["status"], "ok")
        self.assertGreater(row["glibc"]["ns_per_event"]["median"], 0)
        self.assertTrue((self.dir / "out/report.html").exists())
        self.assertNotIn("\033", done.stdout + done.stderr)
        self.assertEqual(list(self.dir.glob("core*")), [])

    def test_a_timeout_ends_a_hang_and_a_flood(self):
        row = rows(self.compare(*planted("hang", at=3), *planted("flood", at=3), "--timeout", "2s",
                                self.log(CALLS), passes="check", status=1))
        self.assertEqual(row["hang"]["status"], "timed out after 2 s at event 3")
        self.assertRegex(row["flood"]["status"], "^timed out after 2 s at event 3: flood")

    def test_a_hang_is_noticed_without_a_timeout_and_a_long_call_is_none(self):
        path = self.log(CALLS)
        with ThreadPoolExecutor() as meanwhile:
            slow = meanwhile.submit(self.heapreplay, "compare", "--no-report", "--passes", "memory",
                                    *planted("slow-growth", at=3), "-o", "slow", path, timeout=120)
            row = rows(self.compare("-a", "glibc", *planted("hang", at=3), path, passes="memory",
                                    status=1))
        self.assertEqual(slow.result().returncode, 0)
        self.assertRegex(row["hang"]["status"], "^hung")
        self.assertEqual(row["glibc"]["status"], "ok")

    def test_an_interrupt_leaves_nothing_behind(self):
        temporary = self.dir / "tmp"
        temporary.mkdir()
        command = [HEAPREPLAY, "compare", "-o", "out", *planted("hang", at=3), self.log(CALLS)]
        with subprocess.Popen(command, env={**os.environ, "TMPDIR": str(temporary)},
                              cwd=self.dir, stderr=subprocess.DEVNULL,
                              preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
                              ) as compare:
            self.addCleanup(compare.kill)
            while not (self.dir / "pid").is_symlink() and compare.poll() is None:
                time.sleep(0.05)
            compare.send_signal(signal.SIGINT)
        self.assertEqual(compare.returncode, -signal.SIGINT)
        self.assertFalse(Path("/proc", os.readlink(self.dir / "pid")).exists())
        self.assertEqual(list(temporary.iterdir()) + list((self.dir / "out").iterdir()), [])


class Libraries(ReplayCase):
    def test_one_that_would_not_be_measured_is_refused(self):
        (self.dir / "text.so").write_text("no library\n" * 100)
        trace = self.log(CALLS)
        for library, reason in (
            ("./missing.so", "No such file"),
            ("./text.so", "does not load: invalid ELF header"),
            ("libno-such-allocator.so.1", "does not load"),
            ("libm.so.6", "supplies no malloc"),
            (BUILD / "tests/replayer/libonly_malloc.so", "supplies malloc but no free"),
        ):
            done = self.heapreplay("compare", "-a", "glibc", "-a", f"mine={library}", "-o", "out",
                                   trace, status=1)
            self.assertRegex(done.stderr.splitlines()[-1], f"^heapreplay: mine: .*{reason}")
            self.assertFalse((self.dir / "out").exists())

    def test_missing_entry_points_are_never_served_by_glibc(self):
        # witness.c aborts on a block that is not its own. With this many threads libc also frees
        # their TLS tables, which it took from calloc.
        path = self.synth("mixed", events=30000, threads=200, at_once=200, max="1k", live=20)
        row = rows(self.compare(*self.witness(), "-n", 1, path, passes="check,speed"))["witness"]
        self.assertTrue(row["checked"])
        self.assertEqual(len(row["notes"]), 4)

    def test_a_path_that_ld_preload_cannot_spell(self):
        library = self.dir / "my libs: $LIB" / "planted.so"
        library.parent.mkdir()
        shutil.copy(PLANTED, library)
        row = rows(self.compare("-a", f"odd={library}", "-e", "odd:PLANT=exhaust",
                                self.log(CALLS), passes="memory", status=1))["odd"]
        self.assertEqual(row["library"], str(library.resolve()))
        self.assertIn("out of memory", row["status"])

    def test_an_inherited_preload_does_not_pass_for_glibc(self):
        # The worker would refuse to go on if malloc came from this library.
        environment = {"LD_PRELOAD": PLANTED}
        if b"__asan_init" in HEAPREPLAY.read_bytes():
            self.skipTest("AddressSanitizer must be the first to supply malloc")
        row = rows(self.compare("-a", "glibc", self.log(CALLS), passes="check", env=environment))
        self.assertEqual((row["glibc"]["status"], row["glibc"]["library"]), ("ok", ""))


if __name__ == "__main__":
    unittest.main()
