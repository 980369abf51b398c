"""Allocators with known behaviour are read correctly, and the harness is in no figure."""
import os
import time
import unittest
from pathlib import Path

from replaying import MIB, ReplayCase, planted, rows

THP = Path("/sys/kernel/mm/transparent_hugepage/enabled")


class Speed(ReplayCase):
    def test_a_slower_allocator_is_called_slower(self):
        # 50 µs on every allocation is a thousand times glibc's cost: no noise can hide it.
        trace = self.compare("-a", "glibc", *planted("stall", at=1), "-n", 9,
                             self.synth("small", events=2000, live=10), passes="speed")
        stall = rows(trace)["stall"]
        self.assertGreater(stall["ns_per_event"]["low"], 25000)
        self.assertEqual(stall["time_ratio"]["verdict"], "higher")
        self.assertEqual(stall["ns_per_event"]["median"], sorted(stall["rounds"])[4])
        self.assertGreater(stall["user_seconds"] + stall["system_seconds"], 0)
        self.assertGreater(trace["null_ns_per_event"]["median"], 0)

    def test_rounds_are_interleaved_in_random_order(self):
        self.compare(*self.witness("a"), *self.witness("b"), "-n", 40,
                     self.synth("small", events=100), passes="speed")
        names = "".join(run["name"] for run in self.witnessed())
        self.assertEqual({names[i:i + 2] for i in range(0, 80, 2)}, {"ab", "ba"})

    def test_start_up_is_not_timed(self):
        # Its first allocation fills 64 MiB, which takes at least 32 page faults.
        trace = self.compare(*planted("bloat"), "-n", 1, self.synth("small", events=10),
                             passes="speed")
        self.assertLess(rows(trace)["bloat"]["minor_faults"], 16)

    def test_a_short_trace_gets_enough_rounds_for_an_interval(self):
        trace = self.compare("-a", "glibc", self.synth("small", events=100), passes="speed")
        self.assertGreaterEqual(len(rows(trace)["glibc"]["rounds"]), 9)

    def test_copies_run_at_once_on_threads_of_their_own(self):
        trace = self.compare(*self.witness(), "--copies", 3, "-n", 1,
                             self.synth("small", events=600000), passes="speed")
        self.assertEqual([point["copies"] for point in rows(trace)["witness"]["scaling"]],
                         [1, 2, 3])
        self.assertEqual([(run["threads"], run["mallocs"] // 1000) for run in self.witnessed()],
                         [(1, 300), (2, 600), (3, 900)])


class Latency(ReplayCase):
    def test_a_rare_stall_shows_in_the_tail_of_the_right_call(self):
        trace = self.compare(*planted("stall", at=500), self.synth("small", events=200000),
                             passes="latency")
        latency = rows(trace)["stall"]["latency_ns"]
        self.assertLess(latency["malloc"]["p99"], 25000)
        self.assertTrue(48000 < latency["malloc"]["p999"] < 100000, latency["malloc"])
        self.assertGreaterEqual(latency["malloc"]["max"], latency["malloc"]["p9999"])
        self.assertLess(latency["free"]["p999"], 25000)

    def test_first_touch_is_shown_apart_and_by_size(self):
        lines = [f"1: malloc {i * 0x1000000:#x} {size}"
                 for i, size in enumerate([16, 17, 4 * MIB] * 10, 1)]
        row = rows(self.compare("-a", "glibc", "--thp", "off", self.log(lines),
                                passes="latency"))["glibc"]
        bands = row["latency_by_size"]
        self.assertEqual([(band["from_bytes"], band["to_bytes"]) for band in bands],
                         [(0, 16), (17, 64), (MIB + 1, 4 * MIB)])
        self.assertEqual(len({band["allocate"]["count"] for band in bands}), 1)
        self.assertGreater(bands[2]["allocate_touch"]["p50"], 5 * bands[2]["allocate"]["p50"])

    def test_nothing_finer_than_the_timers_step_is_claimed(self):
        trace = self.compare("-a", "glibc", self.synth("mixed", events=50000, max="1k"),
                             passes="latency")
        step = self.results()["machine"]["timer_step_ns"]
        latency = rows(trace)["glibc"]["latency_ns"]
        self.assertEqual(set(latency), {"malloc", "calloc", "realloc", "aligned", "free"})
        for call in latency.values():
            self.assertGreaterEqual(call["p50"], step)
            self.assertAlmostEqual(call["p50"] / step, round(call["p50"] / step), places=2)


class Memory(ReplayCase):
    def measure(self, *arguments, trace=None):
        trace = trace or self.synth("small", events=20000)
        return rows(self.compare("-a", "glibc", *arguments, trace, passes="memory"))

    def assert_mib(self, value, mib):
        self.assertAlmostEqual(value / MIB, mib, delta=2.5)

    def test_bloat_counts_whenever_it_is_added(self):
        row = self.measure(*planted("bloat", at=5000), *planted("bloat-at-load"))
        for name, mean in (("bloat", 32), ("bloat-at-load", 64)):
            self.assert_mib(row[name]["peak_rss_bytes"] - row["glibc"]["peak_rss_bytes"], 64)
            self.assert_mib(row[name]["kept_rss_bytes"], 64)
            self.assertAlmostEqual(row[name]["mean_rss_bytes"] / MIB, mean, delta=5)
            self.assertEqual(row[name]["rss_ratio"]["verdict"], "higher")

    def test_a_peak_between_two_samples_is_found(self):
        spike = self.measure(*planted("spike", at=777))["spike"]
        self.assert_mib(spike["peak_rss_bytes"], 64)
        self.assertLess(max(sample["resident_bytes"] for sample in spike["timeline"]), 4 * MIB)

    def test_lazily_freed_pages_are_shown_apart(self):
        row = self.measure(*planted("lazy-free"), *planted("bloat"))
        self.assert_mib(row["lazy-free"]["peak_rss_bytes"], 64)
        self.assert_mib(row["lazy-free"]["peak_lazy_free_bytes"], 64)
        self.assertEqual(row["bloat"]["peak_lazy_free_bytes"], 0)

    @unittest.skipUnless(THP.exists() and "[never]" not in THP.read_text(), "no huge pages")
    def test_huge_pages_are_shown_apart_and_can_be_turned_off(self):
        if self.measure(*planted("bloat"))["bloat"]["peak_huge_bytes"] == 0:
            self.skipTest("the kernel has no huge page to give")
        off = self.measure(*planted("bloat"), "--thp", "off")["bloat"]
        self.assertEqual(off["peak_huge_bytes"], 0)
        self.assert_mib(off["peak_rss_bytes"], 64)

    def test_internal_fragmentation_is_usable_less_live(self):
        row = self.measure(*planted("double-size"),
                           trace=self.synth("small", events=5000, min=1000, max=2000))
        for name, factor in (("glibc", 1), ("double-size", 2)):
            peak = max(row[name]["timeline"], key=lambda sample: sample["live_bytes"])
            self.assertEqual(peak["live_bytes"], self.results()["traces"][0]["peak_live_bytes"])
            self.assertAlmostEqual(peak["usable_bytes"] / peak["live_bytes"], factor, delta=0.03)

    def test_a_small_heap_that_doubles_is_no_tie(self):
        trace = self.synth("small", events=200, min=1000, max=1000, live=80)
        row = self.measure(*planted("double-size"), "-a", "again=glibc", trace=trace)
        self.assertEqual([row[name]["rss_ratio"]["verdict"] for name in ("double-size", "again")],
                         ["higher", "tie"])

    def test_the_workers_buffers_and_stacks_are_left_out(self):
        # The plan's buffer alone is over 2 MiB, and 500 stacks are more.
        long = self.measure(trace=self.synth("small", events=2000000, live=10))["glibc"]
        self.assertLess(long["peak_rss_bytes"], MIB / 2)
        calls = [f"{thread}: malloc {thread * 16:#x} 1" for thread in range(1, 501)]
        wide = self.measure("-e", "glibc:MALLOC_ARENA_MAX=1", trace=self.log(calls))["glibc"]
        self.assertLess(wide["peak_rss_bytes"], MIB)

    def test_only_touched_memory_is_resident(self):
        trace = self.log([f"1: malloc 0x10000000 {40 * MIB}", "1: free 0x10000000"])
        page = self.measure(trace=trace)["glibc"]
        self.assert_mib(page["peak_rss_bytes"], 40)
        self.assert_mib(page["kept_rss_bytes"], 0)
        self.assert_mib(self.measure("--touch", "none", trace=trace)["glibc"]["peak_rss_bytes"], 0)
        self.assertIn("not touched", " ".join(self.results()["notes"]))

    def test_the_recorded_pace_lets_an_allocator_purge_on_its_clock(self):
        trace = self.synth("small", events=100, live=1, interval="15ms")
        self.measure(trace=trace)
        self.assertIn("--pace recorded", " ".join(self.results()["notes"]))
        start = time.monotonic()
        row = rows(self.compare(*planted("purge-late"), "--pace", "recorded", trace,
                                passes="memory"))["purge-late"]
        self.assertGreater(time.monotonic() - start, 1.4)
        self.assert_mib(row["peak_rss_bytes"], 64)
        self.assert_mib(row["kept_rss_bytes"], 0)


class Calls(ReplayCase):
    def test_every_call_is_made_on_the_main_thread_and_all_is_freed(self):
        self.compare(*self.witness(), self.log(f"7: malloc {i * 64:#x} 10" for i in range(1, 51)),
                     passes="memory")
        run, = self.witnessed()
        self.assertEqual((run["mallocs"], run["frees"], run["peak"], run["off_main"]),
                         (50, 50, 500, 0))

    def test_each_touch_policy_writes_what_it_says(self):
        page = os.sysconf("SC_PAGESIZE")
        trace = self.log([f"1: malloc 0x100000 {10 * page + 1}"])
        for policy, written in (("none", 0), ("page", 11), ("all", 10 * page + 1)):
            self.compare(*self.witness(), "-e", "witness:WITNESS_TOUCHES=1", "--touch", policy,
                         "-n", 1, trace, passes="speed,latency,memory")
            self.assertEqual({run["written"] for run in self.witnessed()}, {written})
            self.assertEqual(self.results()["settings"]["touch"], policy)

    def test_pinning_and_huge_page_settings_reach_the_allocator(self):
        cpu = min(os.sched_getaffinity(0))
        self.compare(*self.witness(), "--pin", cpu, "--thp", "off",
                     self.synth("small", events=100), passes="memory")
        run, = self.witnessed()
        self.assertEqual((run["cpus"], run["thp_off"]), (1, 1))

    def test_blocks_past_4_gib_and_of_no_bytes(self):
        lines = [f"1: malloc 0x1000 {(1 << 32) + 5}", "1: malloc 0x10 0", "1: free 0x1000",
                 "1: realloc 0x20 0x10 0", "1: realloc 0x30 0x20 8", "1: realloc 0x0 0x30 0"]
        trace = self.compare("-a", "glibc", "--touch", "none", self.log(lines), passes="memory",
                             status=None)
        row = rows(trace)["glibc"]
        if "out of memory" in row["status"]:
            self.skipTest("the system will not overcommit 4 GiB")
        self.assertEqual(row["replayed_peak_live_bytes"], (1 << 32) + 5)
        self.assertEqual(row["timeline"][-1]["usable_bytes"], 0)


class Threads(ReplayCase):
    def assert_peak_kept(self, trace):
        for row in trace["allocators"]:
            self.assertAlmostEqual(row["replayed_peak_live_bytes"] / trace["peak_live_bytes"], 1,
                                   delta=0.02)

    def test_a_producer_cannot_run_ahead(self):
        path = self.synth("producer_consumer", events=100000, threads=4, consumers=2, live=500)
        trace = self.compare(*self.witness(), "-n", 2, path, passes="speed,memory")
        self.assert_peak_kept(trace)
        # Unchecked, it would reach 25 MiB. libc's own table for each thread is in the figure.
        for run in self.witnessed():
            self.assertLess(run["peak"], trace["peak_live_bytes"] + 260 * 1024)
        self.assertGreater(rows(trace)["witness"]["wait_seconds"], 0)

    def test_each_recorded_thread_is_a_real_one(self):
        path = self.synth("server", events=60000, threads=500, at_once=8, live=500)
        self.assert_peak_kept(self.compare(*self.witness(), path, passes="memory"))
        calls = [line.split("\t") for line in self.heapreplay("dump", path).stdout.splitlines()]
        allocating = {"0"} | {call[2] for call in calls if call[3] == "malloc"}
        self.assertEqual({run["threads"] for run in self.witnessed()}, {len(allocating)})
        self.compare(*self.witness(), "--one-thread", path, passes="memory")
        self.assertEqual([(run["threads"], run["off_main"]) for run in self.witnessed()], [(1, 0)])

    def test_many_threads_share_one_core(self):
        path = self.synth("server", events=100000, threads=64)
        cpu = min(os.sched_getaffinity(0))
        self.assert_peak_kept(self.compare("-a", "glibc", "--pin", cpu, "--copies", 2, "-n", 1,
                                           path, passes="check,latency,memory"))

    def test_threads_that_a_log_never_ends_do_not_pile_up(self):
        calls = [f"{thread}: malloc {thread * 64:#x} 40" for thread in range(1, 5001)]
        trace = self.compare("-a", "glibc", self.log(calls), passes="check")
        self.assertIn("from its first call to its last", " ".join(trace["notes"]))


if __name__ == "__main__":
    unittest.main()
