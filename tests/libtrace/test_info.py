"""What info shows: distributions, threads, processes and allocation sites."""
import json
import os
import re
import shutil
import socket
import unittest
from pathlib import Path

import hrt
from traces import SAMPLES, SUBJECTS, TraceCase

SOURCE_LINES = Path(__file__).with_name("sites.cpp").read_text().splitlines()


class Summary(TraceCase):
    def test_sizes_lifetimes_and_threads(self):
        info = self.info(self.file(
            "1: malloc 0x10 16 1000 0\n1: malloc 0x20 17 1000 0\n2: realloc 0x30 0x20 32 1000 0\n"
            "2: free 0x30 1000 0\n2: free 0x10 1001000 0\n2: malloc 0x10 0 1001000 0\n"))
        self.assertEqual(info["sizes"], [{"up_to": 1, "count": 1, "bytes": 0},
                                         {"up_to": 16, "count": 1, "bytes": 16},
                                         {"up_to": 32, "count": 2, "bytes": 49}])
        self.assertEqual(info["lifetimes_events"],
                         [{"up_to": 2, "count": 1}, {"up_to": 4, "count": 1}])
        self.assertEqual(info["lifetimes_ns"],
                         [{"up_to": 2**14, "count": 1}, {"up_to": 2**20, "count": 1}])
        self.assertEqual(info["top_threads"], [
            {"thread": 1, "allocations": 2, "bytes": 32, "frees": 2, "cross_thread_frees": 2},
            {"thread": 0, "allocations": 2, "bytes": 33, "frees": 0, "cross_thread_frees": 0}])

    def test_the_text_lists_every_process_and_says_which_it_took(self):
        done = self.heapreplay("info", SAMPLES / "version1.hrt")
        self.assertIn("taking process 2 of 2 (app)", done.stderr)
        self.assertRegex(done.stdout, r"\n +1 +100 +99 +1 +10 B +\(incomplete\) sh -c app\n")
        self.assertRegex(done.stdout, r"\n\* +2 +101 +100 +210 .* app café\n")
        self.assertRegex(done.stdout, r"Peak live +1.51 KiB \(1,550 bytes\)")
        self.assertIn("Top sites by calls (estimated from 1 allocation in 2)", done.stdout)

    def test_of_many_processes_the_busiest_are_listed(self):
        log = self.file("".join(f"{pid} free(0x10)\n" * (1 + (pid == 50)) for pid in range(1, 61)))
        text = self.heapreplay("info", "--top", "3", "--process", "7", log).stdout
        self.assertEqual(re.findall(r"^[ *] +(\d+) .*unknown", text, re.M), ["1", "2", "7", "50"])
        self.assertIn("and 56 more", text)
        self.assertEqual(self.heapreplay("info", "--top", "0", log).stdout.count(" B  (unk"), 60)

    def test_a_command_of_any_bytes_stays_text(self):
        chunks = list(hrt.chunks((SAMPLES / "version1.hrt").read_bytes()))
        word = b'"\033[2J\xff\n'
        chunks[1] = (hrt.IMAGE, 2, hrt.numbers(1, 0, 0, 10000, 0, 0, 1, len(word)) + word)
        trace = self.file(hrt.forge(chunks))
        self.assertEqual(self.info(trace)["command"], ['"\033[2J?\n'])
        done = self.heapreplay("info", trace)
        self.assertNotIn("\033", done.stdout + done.stderr)

    def test_folded_stacks_need_stacks(self):
        self.heapreplay("synth", "large_blocks", "-o", "t.hrt")
        self.assert_refused("record it with --stacks", "info", "--folded", "t.hrt")


class Sites(TraceCase):
    def record(self, stacks="--stacks"):
        self.program = Path(shutil.copy(SUBJECTS / "sites", self.dir))
        self.heapreplay("record", stacks, "-o", "t.hrt", "--", self.program)

    def top(self, measure, *options):
        return self.info("t.hrt", *options)["top_sites"][measure][0]

    def assert_frame(self, frame, function, mark):
        self.assertEqual((frame["function"], Path(frame["file"]).name), (function, "sites.cpp"))
        self.assertTrue(SOURCE_LINES[frame["line"] - 1].endswith("// " + mark))

    def test_each_measure_has_its_top_site(self):
        self.record()
        for measure, amount, name in (("bytes", 50000000, "most_bytes"),
                                      ("peak_bytes", 3000000, "at_the_peak"),
                                      ("exit_bytes", 200000, "leaked")):
            site = self.top(measure)
            self.assertEqual(site[measure], amount)
            self.assert_frame(site["frames"][0], f"shop::{name}()", name)
        self.assertRegex(self.heapreplay("info", "t.hrt").stdout,
                         r"live at exit\n.*195 KiB at exit\n +shop::leaked\(\) .*sites.cpp:\d+\n")

    def test_inlined_calls_are_spelled_out(self):
        self.record()
        site = self.top("calls")
        self.assertEqual(site["calls"], 15000)
        self.assert_frame(site["frames"][0], "shop::inlined(unsigned long)", "inlined")
        self.assert_frame(site["frames"][1], "shop::most_calls(int)", "most_calls")

    def test_the_depth_decides_which_stacks_are_one_site(self):
        self.record()
        site = self.top("calls", "--depth", "1")
        self.assertEqual((site["calls"], len(site["frames"])), (20000, 2))

    def test_samples_are_scaled_up(self):
        self.record("--stacks=10")
        self.assertAlmostEqual(self.top("calls")["calls"], 15000, delta=3000)

    def test_folded_stacks_run_from_main_to_the_site(self):
        self.record()
        self.assertIn(";main;shop::most_bytes() 50000000\n",
                      self.heapreplay("info", "--folded", "t.hrt").stdout)
        lines = self.heapreplay("info", "--folded=calls", "t.hrt").stdout.splitlines()
        calls = self.info("t.hrt")["calls"]
        self.assertEqual(sum(int(line.rsplit(" ", 1)[1]) for line in lines),
                         sum(calls.values()) - calls["free"])

    def check_unnamed(self, cause):
        done = self.heapreplay("info", "--json", "t.hrt")
        self.assertRegex(done.stderr, cause)
        frame = json.loads(done.stdout)["top_sites"]["calls"][0]["frames"][0]
        self.assertRegex(frame["function"], "^sites\\+0x[0-9a-f]+$")

    def test_a_binary_that_has_changed_or_gone_is_not_used(self):
        self.record()
        shutil.copy(SUBJECTS / "logged", self.program)
        self.check_unnamed("sites has changed since the recording")
        self.program.unlink()
        self.check_unnamed("cannot read .*sites: No such file")
        os.mkfifo(self.program)
        self.check_unnamed("cannot read .*sites")

    def test_debug_information_is_found_beside_a_stripped_binary(self):
        self.record()
        self.execute("objcopy", "--only-keep-debug", "sites", "sites.debug")
        self.execute("objcopy", "--strip-all", "--add-gnu-debuglink=sites.debug", "sites")
        self.assert_frame(self.top("exit_bytes")["frames"][0], "shop::leaked()", "leaked")

    def test_no_debuginfod_server_is_asked(self):
        self.record()
        self.execute("objcopy", "--strip-all", "sites")
        with socket.create_server(("127.0.0.1", 0)) as server:
            self.heapreplay("info", "t.hrt", env={
                "DEBUGINFOD_URLS": f"http://127.0.0.1:{server.getsockname()[1]}",
                "DEBUGINFOD_CACHE_PATH": self.dir / "cache",
                "DEBUGINFOD_TIMEOUT": 1,
            })
            server.setblocking(False)
            self.assertRaises(BlockingIOError, server.accept)


if __name__ == "__main__":
    unittest.main()
