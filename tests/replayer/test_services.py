"""All processes of a recording are replayed together, and their memory is counted as it is paid."""
import os
import shutil
import signal
import subprocess
import tempfile
import time
import unittest
from pathlib import Path

from harness import BUILD, HEAPREPLAY
from libtrace import hrt
from replaying import MIB, PLANTED, ReplayCase, planted, rows

FORKING = BUILD / "tests/replayer/forking"
THP = Path("/sys/kernel/mm/transparent_hugepage/enabled")
HAS_HUGE_PAGES = THP.exists() and "[never]" not in THP.read_text()


class ServiceCase(ReplayCase):
    recordings = tempfile.TemporaryDirectory(prefix="heapreplay-test-")

    def recording(self, program):
        path = Path(self.recordings.name) / f"{program}.hrt"
        if not path.exists():
            self.heapreplay("record", "--wait", "-o", path, "--", FORKING, program)
        return path

    def measure(self, program, *arguments, passes="memory", **options):
        return self.compare("-a", "glibc", "--thp", "off", *arguments, self.recording(program),
                            passes=passes, **options)

    def assert_mib(self, value, mib):
        self.assertAlmostEqual(value / MIB, mib, delta=1.5)


class Together(ServiceCase):
    def test_shared_pages_count_once_and_idle_workers_count(self):
        trace = self.measure("prefork")
        self.assertEqual((trace["coverage"]["processes"], trace["coverage"]["replayed_processes"]),
                         (5, 5))
        row = rows(trace)["glibc"]
        self.assert_mib(row["total"]["peak_bytes"], 32 + 4 * 16)
        self.assert_mib(row["total"]["settled_bytes"], 32 + 4 * 4)
        self.assertTrue(40 < row["total"]["mean_bytes"] / MIB < 75, row["total"]["mean_bytes"])
        self.assert_mib(trace["total"]["peak_live_bytes"], 32 + 4 * 16)
        self.assertEqual([(kind["name"], kind["processes"]) for kind in trace["kinds"]],
                         [("shop: worker <b>'$x'", 4), ("forking prefork", 1)])

    def test_the_old_keys_describe_the_chosen_process_alone(self):
        whole = self.measure("prefork", "--max-quiet", 0)
        alone = self.measure("prefork", "--max-quiet", 0, "--process", whole["process"])
        self.assertEqual(alone["coverage"]["replayed_processes"], 1)
        for trace in (whole, alone):
            self.assert_mib(trace["peak_live_bytes"], 16)
            self.assert_mib(rows(trace)["glibc"]["peak_rss_bytes"], 16)
        self.assert_mib(rows(alone)["glibc"]["total"]["peak_bytes"], 16)
        self.assertEqual(whole["events"], alone["events"])

    def test_processes_that_never_overlapped_are_not_added_up(self):
        self.assert_mib(rows(self.measure("in-turn"))["glibc"]["total"]["peak_bytes"], 16)

    def test_no_sample_misses_a_child_that_was_just_forked(self):
        for sample in rows(self.measure("busy-parent"))["glibc"]["total"]["timeline"]:
            self.assertGreater(sample["resident_bytes"] + MIB, sample["live_bytes"])

    def test_a_daemon_keeps_the_heap_of_the_parent_that_ended(self):
        total = rows(self.measure("daemon", "--max-quiet", 0))["glibc"]["total"]
        self.assert_mib(total["settled_bytes"], 16)
        self.assert_mib(total["timeline"][-1]["live_bytes"], 16)

    def test_inherited_blocks_are_freed_and_resized_with_their_contents(self):
        for options in ([], ["--one-thread"]):
            trace = self.measure("inherit", "-a", "jemalloc", "-a", "liballoc", "-n", 1, *options,
                                 passes="check,memory,speed")
            self.assertEqual(trace["total"]["replayed_calls"], trace["total"]["events"])
            self.assertEqual([row["checked"] for row in trace["allocators"]], [True] * 3)
            self.assertNotIn("before the trace", " ".join(trace["notes"]))

    def test_time_and_latency_cover_every_process(self):
        trace = self.measure("prefork", *planted("stall"), "-n", 1, passes="speed")
        stall = rows(trace)["stall"]
        self.assertGreater(trace["total"]["replayed_calls"], 4 * trace["replayed_calls"])
        for timing in (stall, stall["total"]):  # 50 µs on every other call
            self.assertGreater(timing["ns_per_event"]["median"], 24000)
        trace = self.measure("prefork", passes="latency")
        row = rows(trace)["glibc"]
        counts = [sum(call["count"] for call in timing["latency_ns"].values())
                  for timing in (row, row["total"])]
        self.assertEqual(counts[1] * trace["replayed_calls"],
                         counts[0] * trace["total"]["replayed_calls"])

    def test_hundreds_of_workers(self):
        trace = self.measure("many", "-n", 1, "--copies", 2, passes="memory,speed")
        self.assertEqual(trace["coverage"]["replayed_processes"], 201)
        self.assertEqual(len(rows(trace)["glibc"]["scaling"]), 2)

    def test_a_log_without_a_clock_gets_one_process_and_no_verdict(self):
        lines = [f"{pid} {pid} malloc({MIB})={0x1000:#x}" for pid in (1, 2)]
        trace = self.compare("-a", "glibc", *planted("bloat"), self.log(lines), passes="memory")
        self.assertEqual((trace["coverage"]["processes"], trace["coverage"]["replayed_processes"]),
                         (2, 1))
        self.assertTrue(trace["coverage"]["undermines_memory"])


class Quiet(ServiceCase):
    def test_an_allocator_purges_on_its_clock_and_the_shutdown_is_not_settled(self):
        row = rows(self.measure("trickle", *planted("purge-late", at=200000)))
        self.assert_mib(row["glibc"]["total"]["settled_bytes"], 8)
        self.assert_mib(row["purge-late"]["total"]["peak_bytes"], 72)
        self.assert_mib(row["purge-late"]["total"]["settled_bytes"], 8)

    def test_a_shutdown_that_was_asked_for_is_not_settled_however_long_it_rests(self):
        self.heapreplay("record", "--load", "sleep 1.5", "-o", "t.hrt", FORKING, "slow-shutdown")
        trace = self.compare("-a", "glibc", "--max-quiet", 0, "t.hrt", passes="memory")
        self.assert_mib(rows(trace)["glibc"]["total"]["settled_bytes"], 8)
        self.assert_mib(rows(trace)["glibc"]["total"]["peak_bytes"], 8)

    def test_the_cap_is_stated(self):
        trace = self.measure("trickle", "--max-quiet", "10ms")
        self.assertIn("got 20.0 ms in the memory pass", " ".join(trace["notes"]))

    def test_rests_do_not_count_against_the_timeout(self):
        trace = self.measure("trickle", "--timeout", "1.2s")
        self.assertEqual(rows(trace)["glibc"]["status"], "ok")

    def test_without_a_quiet_stretch_nothing_has_settled(self):
        row = rows(self.compare("-a", "glibc", self.synth("small", events=5000), passes="memory"))
        self.assertEqual(row["glibc"]["total"]["settled_bytes"], 0)
        self.assertAlmostEqual(row["glibc"]["total"]["peak_bytes"], row["glibc"]["peak_rss_bytes"],
                               delta=8192)

    def test_a_rest_before_the_load_gets_no_verdict(self):
        for program, is_early in (("early-rest", True), ("late-growth", True), ("trickle", False)):
            coverage = self.measure(program, "--max-quiet", 0)["coverage"]
            self.assertEqual(coverage.get("undermines_settled", False), is_early, program)

    def test_threads_get_their_repeats_at_any_pace(self):
        for options, runs in (([], 5), (["--pace", "recorded"], 5), (["--memory-rounds", 2], 2)):
            self.compare(*self.witness(), *options, self.recording("threaded"), passes="memory")
            self.assertEqual(len(self.witnessed()), runs)


class Held(ServiceCase):
    def test_only_what_the_program_used_of_a_large_block_is_touched(self):
        for residency, options, mib in (("on", [], 26), ("on", ["--touch", "all"], 80),
                                        ("off", [], 80)):
            self.heapreplay("record", "-o", "t.hrt", FORKING, "reserve",
                            env={"HEAPREPLAY_RESIDENCY": residency})
            trace = self.compare("-a", "glibc", "--thp", "off", *options, "t.hrt",
                                 passes="check,memory")
            self.assert_mib(rows(trace)["glibc"]["total"]["peak_bytes"], mib)
            image, = hrt.read((self.dir / "t.hrt").read_bytes())
            self.assertEqual([round(unused / MIB) for unused in image.unused.values()],
                             [12, 14, 24, 16] if residency == "on" else [])

    @unittest.skipUnless(HAS_HUGE_PAGES and os.geteuid() == 0, "only root can see huge pages")
    def test_a_partly_released_huge_page_counts_whole(self):
        trace = self.synth("small", events=2000)
        row = rows(self.compare(*planted("bloat"), *planted("riddled"), trace, passes="memory"))
        if row["bloat"]["peak_huge_bytes"] < 60 * MIB:
            self.skipTest("the kernel has no huge page to give")
        self.assertLess(row["riddled"]["timeline"][-1]["resident_bytes"], 8 * MIB)
        self.assertGreater(row["riddled"]["total"]["timeline"][-1]["resident_bytes"], 60 * MIB)
        self.assertNotIn("unmapped_huge_bytes", row["bloat"]["total"]["timeline"][-1])

        self.execute("setpriv", "--bounding-set", "-sys_admin", HEAPREPLAY, "compare",
                     "--no-report", "--passes", "memory", "-o", "out", *planted("riddled"), trace)
        self.assertIn("only root", " ".join(rows(self.results()["traces"][0])["riddled"]["notes"]))

    def test_code_on_a_tmpfs_is_not_heap_but_shared_memory_is(self):
        with tempfile.TemporaryDirectory(dir="/dev/shm") as folder:
            if os.statvfs(folder).f_flag & os.ST_NOEXEC:
                self.skipTest("/dev/shm cannot hold a library")
            copy = shutil.copy(PLANTED, folder)
            row = rows(self.compare("-a", f"code={copy}", "-e", "code:PLANT=read-table",
                                    *planted("shared-bloat"), self.synth("small", events=2000),
                                    passes="memory"))
        self.assertLess(row["code"]["total"]["peak_bytes"], MIB)
        self.assertGreater(row["code"]["library_rss_bytes"], 2 * MIB)
        self.assert_mib(row["shared-bloat"]["total"]["peak_bytes"], 64)


class Failures(ServiceCase):
    def workers(self):
        """Processes that were started from this test's folder."""
        found = []
        for process in Path("/proc").glob("[0-9]*"):
            try:
                if (process / "cwd").resolve() == self.dir.resolve():
                    found.append(process.name)
            except OSError:
                continue
        return found

    def test_a_crash_in_one_process_fails_the_row_and_leaves_none(self):
        # The master makes 2,048 allocations, so only a worker comes to the 3,000th.
        for passes in ("memory", "speed"):
            row = rows(self.measure("prefork", *planted("crash", at=3000),
                                    *planted("exit", at=3000), "--max-quiet", 0, "-n", 1,
                                    passes=passes, status=1))
            self.assertRegex(row["crash"]["status"], r"^crashed \(Segm.*\(in process [2-5]\)$")
            self.assertRegex(row["exit"]["status"], r"^exited with status 0 \(in process [2-5]\)$")
            self.assertEqual(row["glibc"]["status"], "ok")
            self.assertEqual(self.workers(), [])

    def test_a_hang_in_one_process_does_too(self):
        trace = self.compare(*planted("hang", at=3000), "--timeout", "1s", "-n", 1,
                             self.recording("prefork"), passes="speed", status=1)
        self.assertRegex(rows(trace)["hang"]["status"], r"^timed out after 1 s \(in process")
        self.assertEqual(self.workers(), [])

    def test_no_process_outlives_heapreplay(self):
        for ending in (signal.SIGINT, signal.SIGKILL):
            (self.dir / "pid").unlink(missing_ok=True)
            command = [HEAPREPLAY, "compare", "--passes", "memory", "-o", "out",
                       *planted("hang", at=3000), self.recording("prefork")]
            with subprocess.Popen(command, cwd=self.dir, env={**os.environ, "TMPDIR": self.dir},
                                  preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
                                  ) as compare:
                while not (self.dir / "pid").is_symlink():
                    self.assertIsNone(compare.poll())
                    time.sleep(0.01)
                self.assertGreater(len(self.workers()), 2)
                compare.send_signal(ending)
            deadline = time.monotonic() + (10 if ending == signal.SIGKILL else 0)
            while self.workers() and time.monotonic() < deadline:
                time.sleep(0.01)
            self.assertEqual(self.workers(), [])

    def test_a_replay_that_cannot_fit_the_cgroup_is_refused(self):
        if subprocess.run(["unshare", "--mount", "true"], capture_output=True).returncode:
            self.skipTest("only root can have mounts of its own")
        script = """mount -t tmpfs none /sys/fs/cgroup && mkdir /sys/fs/cgroup/memory &&
            echo "$1" >/sys/fs/cgroup/memory.max &&
            echo "$1" >/sys/fs/cgroup/memory/memory.limit_in_bytes &&
            shift && exec "$@" """
        command = [HEAPREPLAY, "compare", "--no-report", "--passes", "memory", "--max-quiet", 0,
                   "-a", "glibc", "-o", "out", self.recording("prefork")]
        done = self.execute("unshare", "--mount", "sh", "-c", script, "sh", 64 * MIB, *command,
                            status=1)
        self.assertRegex(done.stderr, r"9\d\.\d MiB of live blocks do not fit .* cgroup's limit")
        self.execute("unshare", "--mount", "sh", "-c", script, "sh", 128 * MIB, *command)


if __name__ == "__main__":
    unittest.main()
