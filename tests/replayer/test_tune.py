"""tune finds the settings that are known to help, and no others."""
import json
import os
import shlex
import signal
import unittest
from xml.etree import ElementTree

from cli.jobs import JobCase, members_of
from harness import BUILD, HEAPREPLAY, SOURCE
from replaying import MIB, ReplayCase, rows

TUNABLE = ["-a", f"mine={BUILD}/tests/replayer/libtunable.so"]
SAMPLE = SOURCE / "tests/replayer/version-1.knobs"
HEADING = "heapreplay-knobs 1\n"
ANY_COST = ["--bound", 1000000]


class TuneCase(ReplayCase):
    def setUp(self):
        super().setUp()
        self.trace = self.synth("small", events=2000)

    def knobs(self, *lines, allocator="mine"):
        path = self.dir / f"{len(list(self.dir.iterdir()))}.knobs"
        path.write_text(HEADING + "\n".join([f"allocator {allocator}", *lines]), encoding="utf-8")
        return ["--knobs", path]

    def tune(self, *arguments, report=False, **options):
        """Returns the first tuning; self.rows holds the rows, and self.done what was printed."""
        self.done = self.heapreplay("tune", "-o", "out", "--thp", "off", "-n", 6,
                                    *([] if report else ["--no-report"]), *arguments, self.trace,
                                    **options)
        return self.read_tuning()

    def read_tuning(self):
        self.result = self.results()["traces"][0]
        self.rows = rows(self.result)
        return self.result["tunings"][0]

    def environment(self, name="mine"):
        return self.rows[name + "-tuned"]["environment"]


def tried(tuning):
    return {" ".join(candidate["settings"]): candidate for candidate in tuning["tried"]}


class Search(TuneCase):
    def test_it_keeps_what_helps_and_drops_the_idle_and_the_redundant(self):
        tuning = self.tune(*TUNABLE, "--knobs", SAMPLE, *ANY_COST)
        self.assertEqual(list(self.rows), ["mine", "mine-tuned"])
        self.assertIn(self.environment(), (["TUNABLE_CONF=one=on;two=on"],
                                           ["TUNABLE_CONF=twin=on;two=on"]))
        peaks = [row["total"]["peak_bytes"] / MIB for row in self.rows.values()]
        self.assertAlmostEqual(peaks[0] - peaks[1], 8, delta=0.5)
        self.assertEqual(tuning["outcome"], "confirmed")
        self.assertEqual(self.rows["mine-tuned"]["total"]["peak_ratio"]["verdict"], "lower")
        self.assertIn("TUNABLE_IDLE=2", tried(tuning))
        self.assertNotRegex(" ".join(tried(tuning)), "other|FAULT")

    def test_the_bound_on_time_rules_out_the_smallest(self):
        knobs = self.knobs("knob TUNABLE_TRADE = slow", "knob TUNABLE_CONF = one=")
        tuning = self.tune(*TUNABLE, *knobs, "--bound", 1000)
        self.assertEqual(self.environment(), ["TUNABLE_CONF=one="])
        self.assertTrue(tried(tuning)["TUNABLE_TRADE=slow"]["over_bound"])

    def test_for_time_within_a_bound_on_memory(self):
        knobs = self.knobs("knob TUNABLE_TRADE = greedy")
        sleepy = [*TUNABLE, "-e", "mine:TUNABLE_SLEEPY=1", "--for", "time"]
        tuning = self.tune(*sleepy, *knobs)
        self.assertEqual(list(self.rows), ["mine"])
        self.assertTrue(tried(tuning)["TUNABLE_TRADE=greedy"]["over_bound"])
        self.tune(*sleepy, *knobs, "--bound", 150)
        self.assertEqual(self.environment(), ["TUNABLE_SLEEPY=1", "TUNABLE_TRADE=greedy"])

    def test_if_nothing_helps_it_says_that_the_default_is_best(self):
        tuning = self.tune(*TUNABLE, *self.knobs("knob TUNABLE_IDLE = 1 2 3"))
        self.assertEqual((tuning["outcome"], list(self.rows)), ("default", ["mine"]))
        self.assertIn("The default is best", self.done.stdout)
        self.assertNotIn("Dockerfile", self.done.stdout)

    def test_luck_does_not_win(self):
        tuning = self.tune(*TUNABLE, *self.knobs("knob TUNABLE_LUCK = 1"), *ANY_COST)
        self.assertLess(tried(tuning)["TUNABLE_LUCK=1"]["peak_ratio"], 0.1)
        self.assertEqual((tuning["outcome"], list(self.rows)), ("default", ["mine"]))
        self.assertIn("did not gain enough", self.done.stdout)

    def test_a_crash_a_hang_and_a_refusal_lose_only_that_candidate(self):
        knobs = self.knobs("knob TUNABLE_FAULT = crash hang refuse", "knob TUNABLE_CONF = one=")
        candidates = tried(self.tune(*TUNABLE, *knobs, *ANY_COST, "--timeout", "2s"))
        self.assertEqual(self.environment(), ["TUNABLE_CONF=one="])
        for fault, status in (("crash", "Segmentation fault"), ("hang", "timed out"),
                              ("refuse", "bad value")):
            self.assertIn(status, candidates["TUNABLE_FAULT=" + fault]["status"])
            self.assertIn(status, self.done.stdout)
        self.assertEqual(sum("FAULT" in settings for settings in candidates), 3)

    def test_a_budget_too_short_for_a_search_claims_nothing(self):
        tuning = self.tune(*TUNABLE, "--knobs", SAMPLE, "--budget", "1ms", report=True)
        self.assertEqual((tuning["outcome"], list(self.rows)), ("unfinished", ["mine"]))
        self.assertAlmostEqual(self.rows["mine"]["total"]["peak_bytes"] / MIB, 12, delta=0.5)
        self.assertIn("larger --budget", self.done.stdout)

    def test_a_trace_that_lacks_most_of_the_program_is_not_tuned(self):
        self.trace = SOURCE / "tests/libtrace/samples/logalloc.log"
        self.assertEqual(self.tune("-a", "glibc")["outcome"], "impossible")

    def test_it_says_when_threads_outnumber_the_cores(self):
        pin = ["--pin", min(os.sched_getaffinity(0)), "--budget", "1ms", "-a", "glibc"]
        self.assertNotIn("Contention", " ".join(self.tune(*pin)["notes"]))
        self.trace = self.synth("small", events=4000, threads=4)
        self.assertRegex(" ".join(self.tune(*pin)["notes"]),
                         "Contention was not measured.* 4 busy threads.* 1 core")

    def test_runs_that_share_their_rests_keep_their_own_figures(self):
        self.trace = self.dir / "daemon.hrt"
        self.heapreplay("record", "--wait", "-o", self.trace, "--",
                        BUILD / "tests/replayer/forking", "daemon")
        knobs = self.knobs("knob TUNABLE_FAULT = crash", "knob TUNABLE_CONF = one=")
        tuning = self.tune(*TUNABLE, *knobs, *ANY_COST, "--max-quiet", "0.3s", "-n", 1)
        self.assertIn("Segmentation fault", tried(tuning)["TUNABLE_FAULT=crash"]["status"])
        for name, waste in (("mine", 12), ("mine-tuned", 8)):
            total = self.rows[name]["total"]
            self.assertAlmostEqual(total["settled_bytes"] / MIB, waste + 16, delta=1)


class BuiltIn(TuneCase):
    def names(self, tuning):
        return {setting.split("=")[0] for settings in tried(tuning) for setting in settings.split()}

    def test_glibc_stops_keeping_a_freed_burst(self):
        """The first free raises glibc's threshold, and a small block pins the later large ones."""
        large = [f"1: malloc {0x10000000 * i:#x} {MIB // 4}" for i in range(1, 17)]
        frees = [f"1: free {0x10000000 * i:#x}" for i in range(1, 17)]
        self.trace = self.log([f"1: malloc 0x10 {MIB}", "1: free 0x10", *large,
                               "1: malloc 0x20 100000", *frees, f"1: malloc 0x30 {5 * MIB}"])
        self.tune("-a", "glibc", *ANY_COST)
        self.assertRegex(*self.environment("glibc"), r"^GLIBC_TUNABLES=glibc\.malloc\.\w+=\d+$")
        peaks = [row["total"]["peak_bytes"] / MIB for row in self.rows.values()]
        self.assertAlmostEqual(peaks[0] - peaks[1], 4, delta=0.5)

    def test_no_installed_allocator_refuses_a_setting(self):
        for goal in ("memory", "time"):
            self.tune("--for", goal, "--budget", "2s", "-n", 1)
            self.assertEqual({each["status"] for tuning in self.result["tunings"]
                              for each in tuning["tried"]}, {"ok"})
            self.assertNotIn("impossible", [each["outcome"] for each in self.result["tunings"]])

    def test_mimallocs_names_follow_its_version(self):
        library = f"x={BUILD}/tests/replayer/liblike_mimalloc.so"
        for version, has, lacks in ((209, "DECOMMIT_DELAY", "PURGE_DELAY"),
                                    (211, "DECOMMIT_DELAY", "PURGE_DELAY"),
                                    (212, "PURGE_DELAY", "DECOMMIT_DELAY"),
                                    (315, "PAGE_FULL_RETAIN", "ALLOW_THP"),
                                    (30403, "ALLOW_THP", "ABANDONED_PAGE_PURGE")):
            names = self.names(self.tune("-a", library, "-e", f"x:VERSION={version}"))
            self.assertIn("MIMALLOC_" + has, names)
            self.assertNotIn("MIMALLOC_" + lacks, names)

    def test_a_users_file_adds_replaces_and_removes(self):
        knobs = self.knobs("list GLIBC_TUNABLES : =", "knob glibc.malloc.arena_max = 7",
                           "knob glibc.malloc.mxfast =", "knob glibc.malloc.mmap_max = 0",
                           allocator="glibc")
        candidates = tried(self.tune("-a", "glibc", *knobs))
        for setting, is_tried in (("arena_max=7", True), ("arena_max=1", False),
                                  ("mxfast=0", False), ("mmap_max=0", True), ("top_pad=0", True)):
            self.assertEqual("glibc.malloc." + setting in candidates, is_tried, setting)

    def test_a_file_may_name_a_library_by_the_link_that_was_given(self):
        (self.dir / "libmine.so").symlink_to(BUILD / "tests/replayer/libtunable.so")
        knobs = self.knobs("knob TUNABLE_IDLE = 2", allocator="libmine.so")
        self.assertIn("TUNABLE_IDLE=2", tried(self.tune("-a", "mine=./libmine.so", *knobs)))

    def test_what_the_user_has_set_stays(self):
        for arguments, env in ((["-e", "mine:TUNABLE_CONF=x;one=1"], {}),
                               ([], {"TUNABLE_CONF": "x;one=1"})):
            tuning = self.tune(*TUNABLE, "--knobs", SAMPLE, *ANY_COST, *arguments, env=env)
            self.assertEqual(self.environment(), ["TUNABLE_CONF=x;one=1;two=on"])
            self.assertNotIn("one", self.names(tuning))


class BadInput(TuneCase):
    def refusal(self, *arguments, status=1):
        done = self.heapreplay("tune", "-o", "out", *arguments, self.trace, status=status)
        self.assertFalse((self.dir / "out").exists())
        return done.stderr

    def test_a_bad_file_is_refused_with_its_line(self):
        start = HEADING + "allocator glibc\n"
        for text, message in (
            ("", "it is empty"),
            ("allocator glibc", "line 1: a file of knobs begins with"),
            ("heapreplay-knobs 2", "needs a newer heapreplay"),
            (HEADING + "knob A = 1", "line 2: an 'allocator' line must come first"),
            (HEADING + "allocator x from 1.x", "'1.x' is not a version"),
            (HEADING + "allocator x from 2 before 1.9", "no version lies between"),
            (HEADING + "allocator x since 2", "'since' does not belong here"),
            (start + "knbo A = 1", "did you mean 'knob'"),
            (start + "knob A 1 2", "line 3: a knob is written"),
            (start + "knob a.b = 1", "needs a 'list' line"),
            (start + "knob LD_PRELOAD = x.so", "cannot be a knob"),
            (start + "list A ,", "'list' needs"),
            (start + "knob A = \x1b[2J", "control character"),
            (start + "knob A = " + "x" * 1000, "longer than 1000 bytes"),
            (start + "knob A =" + " 1" * 33, "more than 32 values"),
            (start + "\n" * 5000, "at most 4096 lines"),
            (start + ("knob A =" + " 1" * 30 + "\n") * 3, "more than 64 values of A"),
            (start + "".join(f"knob A{i} = 1\n" for i in range(33)), "more than 32 knobs"),
        ):
            (self.dir / "bad").write_text(text)
            self.assertIn(message, self.refusal("-a", "glibc", "--knobs", "bad"))
        self.assertIn("cannot open absent", self.refusal("--knobs", "absent"))
        self.assertIn("Is a directory", self.refusal("--knobs", "."))

    def test_an_allocator_without_knobs(self):
        self.assertIn("--knobs FILE", self.refusal(*TUNABLE))
        self.assertEqual(self.tune(*TUNABLE, "-a", "glibc")["outcome"], "impossible")

    def test_wrong_usage(self):
        self.assertIn("memory, time", self.refusal("--for", "speed", status=2))
        self.assertIn("longer than 0", self.refusal("--budget", "0", status=2))
        self.assertIn("percentage", self.refusal("--bound", "-1", status=2))
        self.assertIn("is needed", self.refusal("-a", "glibc", "-a", "glibc-tuned=glibc", status=2))


class Report(TuneCase):
    def test_settings_stay_text_and_the_lines_give_them_back(self):
        value = "one=<script>$(touch${IFS}x)`touch${IFS}x`'\"\\%h|é"
        knobs = self.knobs(f"knob TUNABLE_CONF = {value}", "knob TUNABLE_IDLE = <i>")
        self.tune(*TUNABLE, *knobs, *ANY_COST, report=True)
        lines = {line.split()[0].split("=")[0]: line.strip()
                 for line in self.done.stdout.splitlines() if "TUNABLE_CONF" in line}
        shown = self.execute("sh", "-c", lines["env"].replace("./your-program", "printenv"),
                             env={"TUNABLE_FAULT": "none"})
        self.assertIn("TUNABLE_CONF=" + value, shown.stdout.splitlines())
        self.assertEqual(shlex.split(lines["Environment"]),
                         ["Environment=TUNABLE_CONF=" + value.replace("%", "%%")])
        self.assertEqual(shlex.split(lines["ENV"]),
                         ["ENV", "TUNABLE_CONF=" + value.replace("$", "\\$")])

        page = (self.dir / "out/report.html").read_text(encoding="utf-8")
        self.assertIn("&lt;script&gt;", page)
        self.assertNotRegex(page, "<script>|<i>")
        self.assertIn(lines["ENV"], (self.dir / "out/report.md").read_text(encoding="utf-8"))
        texts = "".join(ElementTree.parse(self.dir / "out/small-front-1.svg").getroot().itertext())
        self.assertRegex(texts, r"(?s)(?=.*\bchosen\b)(?=.*\bdefault\b)")
        self.assertEqual(list(self.dir.rglob("x")), [])

        self.heapreplay("report", "-o", "again", "out/results.json")
        self.assertEqual((self.dir / "again/report.html").read_text(encoding="utf-8"), page)

        results = self.results()
        results["traces"][0]["tunings"] += [{"allocator": "absent", "outcome": "confirmed"},
                                            {"allocator": "mine", "tried": [{}, {"chosen": True}]}]
        (self.dir / "odd.json").write_text(json.dumps(results))
        self.heapreplay("report", "-o", "odd", "odd.json")


class Interrupt(TuneCase, JobCase):
    def test_the_best_so_far_is_written_and_nothing_is_left(self):
        (self.dir / "tmp").mkdir()
        knobs = self.knobs("knob TUNABLE_CONF = one=", "knob TUNABLE_FAULT = hang")
        for number, send in ((signal.SIGINT, os.killpg), (signal.SIGTERM, os.kill)):
            job = self.start(HEAPREPLAY, "tune", *TUNABLE, *knobs, "--timeout", "10m", "-o", "out",
                             self.trace, env={"TMPDIR": self.dir / "tmp"})
            self.wait_until((self.dir / "hung").exists)
            send(job.pid, number)
            self.assertEqual(job.wait(timeout=120), -number)
            tuning = self.read_tuning()
            self.assertEqual(tuning["outcome"], "unconfirmed")
            self.assertEqual(self.environment(), ["TUNABLE_CONF=one="])
            self.assertEqual({each["status"] for each in tuning["tried"]}, {"ok"})
            self.assertEqual(self.rows["mine-tuned"]["total"]["peak_ratio"]["verdict"], "")
            self.assertIn("not confirmed", (self.dir / "out/report.md").read_text(encoding="utf-8"))
            self.assertEqual((members_of(job.pid), os.listdir(self.dir / "tmp")), ({}, []))
            for leftover in ("hung", "out/results.json"):
                (self.dir / leftover).unlink()


if __name__ == "__main__":
    unittest.main()
