"""What each log format means, line by line."""
import unittest

from traces import SAMPLES, TraceCase


class Formats(TraceCase):
    def check(self, sample, source, calls, *options):
        info = self.info(SAMPLES / sample, *options)
        self.assertEqual(info["source"], source)
        self.assertEqual(", ".join(call.strip() for call in self.calls(SAMPLES / sample, *options)),
                         calls)
        self.assertNotIn("unreadable", self.heapreplay("dump", SAMPLES / sample).stderr)
        self.assertTrue(info["complete"] and info["notes"])
        return info

    def test_android(self):
        info = self.check(
            "android.log", "android",
            "malloc 24, calloc 48, aligned 100@4096, realloc-null 10, realloc 24>200, "
            "realloc-zero 10>, free 100>, free-unknown, malloc 8, free 48>")
        self.assertEqual((info["threads"], info["most_threads_alive"]), (3, 2))
        self.assertEqual((info["cross_thread_frees"], info["duration_ns"]), (3, 240000))
        self.assertEqual(info["notes"][-2:],
                         ["frees of NULL left out: 1", "failed calls left out: 1"])

    def test_android_address_comes_back_before_its_free(self):
        log = self.file("1: malloc 0x10 100\n2: malloc 0x10 200\n1: free 0x10\n2: free 0x10\n")
        self.assertEqual(self.calls(log), ["malloc 100", "free 100>", "malloc 200", "free 200>"])

    def test_android_realloc_that_gives_null_frees(self):
        log = self.file("1: malloc 0x10 100\n1: realloc 0x0 0x10 50\n")
        self.assertEqual(self.calls(log), ["malloc 100", "realloc-zero 100>"])

    def test_android_line_with_an_argument_missing_is_reported(self):
        log = self.file("1: malloc 0x10 8 5000 5001\n1: calloc 0x20 48 5002 5003\n")
        self.assertEqual(self.calls(log), ["malloc 8"])
        self.assertIn("1 unreadable line", self.heapreplay("dump", log).stderr)

    def test_logalloc(self):
        info = self.check(
            "logalloc.log", "logalloc",
            "malloc 32, calloc 32, aligned 128@64, malloc 32, realloc 32>64, free 32>, "
            "aligned 10@32, aligned 16@16, aligned 100@4096, free 128>")
        self.assertEqual([image["pid"] for image in info["images"]], [4000, 4001])
        self.assertEqual(info["threads"], 2)  # their ids differ only above 32 bits
        self.check("logalloc.log", "logalloc", "malloc 1000, free 1000>", "--process", "2")

    def test_logalloc_munged(self):
        self.check("logalloc-munged.log", "logalloc",
                   "malloc 32, realloc-null 50, realloc 32>64, free 50>, calloc 8, free 8>")

    def test_logalloc_without_threads(self):
        log = self.file("9 malloc(1)=0x10\n9 malloc(2)=0x10\n9 realloc(0x10,3)=0x20\n")
        self.assertEqual(self.calls(log), ["malloc 1", "malloc 2", "realloc 1>3"])
        self.assertIn("the log has no threads", self.info(log)["notes"])

    def test_mtrace(self):
        self.check("mtrace.log", "mtrace",
                   "malloc 24, malloc 0, realloc 24>256, free 0>, free-unknown, malloc 16, "
                   "free 256>")

    def test_valgrind(self):
        info = self.check(
            "valgrind.log", "valgrind",
            "realloc-null 33, realloc 33>100, realloc-zero 100>, malloc 5, calloc 30, malloc 7, "
            "aligned 10@64, aligned 128@32, free 128>, malloc 12, free 12>, free 5>")
        self.assertEqual((info["command"], info["pid"], info["parent_pid"]),
                         (["./app", "two words"], 700, 650))

    def test_valgrind_that_logs_no_address_for_aligned_blocks(self):
        info = self.check("valgrind-3.23.log", "valgrind",
                          "aligned 64@32, aligned 10@256, realloc-null 12, realloc 12>20, "
                          "free 10>, free 64>")
        self.assertEqual(info["duration_ns"], 60 * 10**9)
        self.assertNotIn("want of", str(info["notes"]))
        self.assertEqual(self.calls(self.valgrind(None, "posix_memalign(al 16, size 7)")),
                         ["aligned 7@16"])

    def test_valgrind_that_logs_no_labels(self):
        info = self.check("valgrind-3.27.log", "valgrind",
                          "aligned 100@4096, aligned 300@64, aligned 96@32, aligned 256@128, "
                          "malloc 40, free 300>, free 96>, free 256>, free 40>, free 100>")
        self.assertIn("failed calls left out: 2", info["notes"])

    def valgrind(self, release, *lines):
        banner = f"==7== Using Valgrind-{release} and LibVEX\n" if release else ""
        return self.file(banner + "".join(f"--7-- {line}\n" for line in lines))

    def test_valgrind_result_of_posix_memalign_on_either_line(self):
        for release in "3.25.1", None:
            log = self.valgrind(release, "posix_memalign(al 64, size 1000)", " = 0x5000",
                                "posix_memalign(al 64, size 10) = 0x4000", "free(0x5000)")
            self.assertEqual(self.calls(log), ["aligned 1000@64", "aligned 10@64", "free 1000>"])
            self.assertNotIn("logs no address", str(self.info(log)["notes"]))

    def test_valgrind_threads_around_posix_memalign(self):
        lines = "malloc(5)posix_memalign(al 64, size 10)", " = 0x4000", "free(0x4000)"
        self.assertEqual(self.calls(self.valgrind("3.22.0", *lines)),
                         ["aligned 10@64", "malloc 5", "free 5>"])
        self.assertEqual(self.calls(self.valgrind("3.24.0", *lines)),
                         ["aligned 10@64", "free 10>"])

    def test_valgrind_aligned_alloc_that_logs_a_memalign(self):
        line = "aligned_alloc(al 64, size 128)memalign(al 64, size 128) = 0x4000"
        for release, blocks in ("3.21.0", 1), (None, 1), ("3.22.0", 2):
            self.assertEqual(self.calls(self.valgrind(release, line)), ["aligned 128@64"] * blocks)

    def test_valgrind_valloc_is_reported(self):
        log = self.valgrind("3.24.0", "malloc(5) = 0x10", " = 0x5000")
        self.assertIn("how valloc is logged: 1", str(self.info(log)["notes"]))

    def test_valgrind_call_in_an_unknown_shape_is_reported(self):
        calls = ["malloc(2, 3)", "calloc(5)", "memalign(64)", "memalign(64, 2, 3)", "_Znwm(8, 64)",
                 "posix_memalign(64, 8)", "aligned_alloc(size 8, al 64)", "realloc(0x10, 2, 3)",
                 "malloc_zone_malloc(0x99, 8)", "mallocx(8)"]
        log = self.valgrind(None, "malloc(5) = 0x10", *(f"{call} = 0x4000" for call in calls),
                            "free(0x99, 0x10)")
        self.assertEqual(self.calls(log), ["malloc 5"])
        self.assertIn("11 unreadable lines", self.heapreplay("dump", log).stderr)

    def test_valgrind_processes_that_share_a_line(self):
        log = self.file("--1-- malloc(5)--2-- malloc(7) = 0x20\n = 0x10\n--1-- free(0x10)\n")
        self.assertEqual(self.calls(log, "--process", "1"), ["malloc 7"])
        self.assertEqual(self.calls(log, "--process", "2"), ["malloc 5", "free 5>"])

    def test_valgrind_call_that_is_garbled_is_reported(self):
        log = self.file("--1-- malloc(5) = 0x10\n--1-- mxlloc(6) = 0x20\n--1-- malloc(7) = 0x3z\n")
        self.assertEqual(self.calls(log), ["malloc 5"])
        self.assertIn("2 unreadable lines", self.heapreplay("dump", log).stderr)

    def test_heaptrack(self):
        info = self.check("heaptrack.log", "heaptrack",
                          "malloc 24, malloc 24, free 24>, malloc 256, free 256>, free-unknown")
        self.assertEqual((info["command"], info["duration_ns"]), (["./app --flag"], 20 * 10**6))
        self.assertIn("the newest was chosen", info["notes"][1])

    def test_heaptrack_raw(self):
        self.check("heaptrack-raw.log", "heaptrack",
                   "malloc 24, malloc 64, free-implied 24>, malloc 16, free-unknown, free 64>")

    def test_heaptrack_kinds_keep_their_numbers_past_an_unreadable_one(self):
        self.assertEqual(self.calls(self.file("v 10400 3\na 1? 1\na 20 1\n+ 1\n+ 0\n")),
                         ["malloc 32"])

    def test_heaptrack_command_of_several_lines(self):
        log = self.file("v 10400 3\nX python3 -c import os\na = [0]\nprint(a)\nI 1000 3d0000\n"
                        "a 18 1\na 20 1\n+ 1\n")
        self.assertEqual(self.calls(log), ["malloc 32"])

    def test_heaptrack_format_of_the_future_is_refused(self):
        self.assert_refused("file format 4 is newer", "info", self.file("v 20000 4\n+ 18 1 10\n"))

    def test_rep_line_with_no_size_takes_the_one_before(self):
        log = self.file("0\n3\n6\n1\na 9\na 0 24\na 1\nr 0 40\nf 1\na 2\n")
        self.assertEqual(self.calls(log),
                         ["malloc 24", "malloc 24", "realloc 24>40", "free 24>", "malloc 40"])
        self.assertRegex(str(self.info(log)["notes"]), "no size.*: 2.*unreadable lines left out: 1")

    def test_rep(self):
        self.check("rep.log", "rep",
                   "malloc 512, malloc 128, realloc 512>640, realloc-null 30, realloc-zero 30>, "
                   "free 128>, malloc 16, malloc 8, free 640>")

    def test_rep_may_miscount_by_one_but_no_more(self):
        for stated, complete in (1, True), (3, True), (4, False):
            info = self.info(self.file(f"0\n1\n{stated}\n1\na 0 8\nf 0\n"))
            self.assertEqual((info["events"], info["complete"]), (2, complete))

    def test_the_format_can_be_named(self):
        log = self.file("+ 18 1 1000\n- 1000\n")
        self.assert_refused("known format", "import", log, "-o", "t.hrt")
        self.heapreplay("import", "--format", "heaptrack", log, "-o", "t.hrt")
        self.assertEqual(self.calls("t.hrt"), ["malloc 24", "free 24>"])
        self.assert_refused("read as mtrace, it holds no allocation calls",
                            "import", "--format", "mtrace", log, "-o", "t.hrt")
        self.assert_refused("not one of android", "import", "--format", "x", log, status=2)

    def test_a_text_that_quotes_a_log_is_no_log(self):
        self.assert_refused("known format", "info", self.file("prose\n" * 20 + "1: free 0x10\n"))

    def test_a_failure_loses_nothing(self):
        log = self.file((SAMPLES / "rep.log").read_bytes())
        self.assert_refused("is the log itself", "import", log, "-o", log)
        self.assert_refused("a heapreplay trace already",
                            "import", SAMPLES / "version1.hrt", "-o", log)
        self.assertEqual(log.read_bytes(), (SAMPLES / "rep.log").read_bytes())
        self.assertEqual(list(self.dir.iterdir()), [log])


if __name__ == "__main__":
    unittest.main()
