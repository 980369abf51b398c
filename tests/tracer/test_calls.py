"""The trace holds the program's calls: all of them, once each, in a possible order."""
import array
import collections
import itertools
import os
import shutil
import unittest

from harness import BUILD
from tracing import MARK_A, MARK_B, MARK_C, SUBJECT, SUBJECTS, TracerCase, installed_library

# A few in the suite; HEAPREPLAY_TEST_RUNS=100 for a longer look.
RUNS = int(os.environ.get("HEAPREPLAY_TEST_RUNS", 6))


def allocators():
    found = [installed_library(name) for name in ("jemalloc", "mimalloc", "tcmalloc_minimal")]
    own = BUILD / "liballoc" / "liballoc.so"
    return [name for name in found if name] + ([str(own)] if own.exists() else [])


class Calls(TracerCase):
    def test_threads_with_known_calls_give_exact_counts_and_peak(self):
        self.record(SUBJECT, "known_calls")
        facts = self.assert_sound()
        # glibc makes one calloc for each new thread, and keeps the block.
        by_glibc = [event for event in self.events() if event.thread == 0 and event.size != "-"]
        self.assertEqual([event.kind for event in by_glibc], ["calloc"] * 4)
        self.assertEqual(facts["calls"], {
            "malloc": 8000, "calloc": 4004, "realloc": 4000, "aligned": 4000, "free": 16000})
        self.assertEqual(facts["peak_live_bytes"],
                         4000 * (100 + 200 + 300 + 448) + sum(event.size for event in by_glibc))
        self.assertEqual((facts["threads"], facts["cross_thread_frees"]), (5, 16000))

    def test_every_function_is_recorded_and_failed_calls_are_not(self):
        self.record(SUBJECT, "every_function")
        page = os.sysconf("SC_PAGE_SIZE")
        calls = [(event.kind, event.size, event.alignment) for event in self.events()]
        self.assertEqual(calls, [
            ("thread-start", "-", "-"), ("malloc", 0, "-"), ("calloc", 15, "-"),
            ("aligned", 16, 32), ("aligned", 256, 128), ("aligned", 18, page),
            ("aligned", 19, page), ("malloc", 5 << 20, "-"), ("aligned", 20, 64),
            ("realloc-null", 21, "-"), ("realloc", 22, "-"), ("realloc-zero", "-", "-"),
            *[("free", "-", "-")] * 8])

    def test_an_allocators_own_strdup_and_its_kin_count_once(self):
        for library in ["", SUBJECTS / "libcopying_allocator.so", *allocators()]:
            with self.subTest(library):
                self.execute(SUBJECT, "copy_texts", env=self.preload(library))
                self.pack()
                shutil.rmtree(self.spool)
                self.assertEqual(self.assert_sound()["own_malloc"], "")
                calls = [(event.kind, event.size) for event in self.events()]
                free = ("free", "-")
                self.assertEqual(calls[calls.index(("malloc", MARK_A)) + 2:][:10], [
                    ("malloc", 4), ("malloc", 3), free, ("malloc", 8), free, ("malloc", 2), free,
                    ("realloc", 50), ("realloc", 60), free])

    def test_a_program_without_calls_gives_an_empty_trace(self):
        self.record(SUBJECT, "busy", 0, 0)
        self.assertEqual(self.assert_sound()["events"], 0)

    def test_threads_that_free_and_realloc_each_others_blocks(self):
        # With one arena and no cache, an address goes straight from one thread to another.
        one_arena = {"GLIBC_TUNABLES": "glibc.malloc.arena_max=1:glibc.malloc.tcache_count=0"}
        settings = [{}, one_arena, {**one_arena, "HEAPREPLAY_CLOCK": "monotonic"}]
        for run in range(RUNS):
            self.record(SUBJECT, "exchange", 20000, *["forked"] * (run % 2),
                        env=settings[run % len(settings)])
            facts = self.assert_sound()
            self.assertEqual(facts["calls"]["malloc"] + facts["calls"]["realloc"], 8 * 20000)
            self.assertLessEqual(facts["exit_live_blocks"], 8)  # glibc keeps one a thread
            self.assertGreater(facts["cross_thread_frees"], 0)

    def test_threads_that_take_turns_keep_their_order_with_few_stamps(self):
        self.execute(SUBJECT, "turns", 260, env=self.preload())
        self.pack()
        facts = self.assert_sound()
        sizes = [event.size for event in self.events() if event.kind == "malloc"]
        runs = [(size, len(list(same))) for size, same in itertools.groupby(sizes)]
        self.assertEqual(runs, [run for turn in range(260)
                                for run in [(MARK_A + turn, 1), (40, 1 << turn % 13)]])
        if not self.stacks:
            [file] = self.spool.glob("*.spool")
            words = sum(map(bool, array.array("Q", file.read_bytes())))
            self.assertLess(words, 1.5 * facts["events"])

    def test_short_threads_start_and_end_and_share_their_room(self):
        self.execute(SUBJECT, "short_threads", 2000, env=self.preload())
        self.pack()
        facts = self.assert_sound()
        self.assertEqual((facts["threads"], facts["most_threads_alive"] <= 3), (2001, True))
        by_thread = collections.defaultdict(list)
        for event in self.events():
            by_thread[event.thread].append(event.size if event.kind == "malloc" else event.kind)
        life = ["thread-start", MARK_A, "free", *[MARK_B, "free"] * 4, "thread-end"]
        self.assertEqual([by_thread[thread] for thread in range(1, 2001)], [life] * 2000)
        self.assertLess(sum(file.stat().st_size for file in self.spool.iterdir()), 2000 * 4096)

    def test_pauses_lie_between_the_right_calls(self):
        self.record(SUBJECT, "phases", 200)
        times = collections.defaultdict(list)
        for event in self.events():
            times[event.size].append(event.time / 1e6)
        self.assertGreater(min(times[MARK_B]) - max(times[MARK_A]), 199)
        self.assertGreater(min(times[MARK_C]) - max(times[MARK_B]), 199)

    def check_operators(self, fails=True):
        self.assert_sound()
        marked = collections.Counter(
            (event.kind, event.size if event.size != "-" else event.old_size, event.alignment)
            for event in self.events() if {event.size, event.old_size} & {7001, 7002, 7003, 7168})
        expected = {("malloc", MARK_A, "-"): 6, ("free", MARK_A, "-"): 6,
                    ("aligned", 7168, 512): 6, ("free", 7168, "-"): 6,
                    ("malloc", MARK_C, "-"): 1, ("free", MARK_C, "-"): 1}
        if fails:  # the new-handler frees this
            expected.update({("malloc", MARK_B, "-"): 1, ("free", MARK_B, "-"): 1})
        self.assertEqual(marked, expected)

    def test_new_and_delete_count_once_under_every_allocator(self):
        for library in ["", *allocators()]:
            with self.subTest(library):
                self.execute(SUBJECTS / "operators", env={"LD_PRELOAD": library})
                self.execute(SUBJECTS / "operators", env=self.preload(library))
                self.pack()
                self.check_operators(fails="mimalloc" not in library)
                for file in self.spool.iterdir():
                    file.unlink()

    @unittest.skipUnless((SUBJECTS / "operators_jemalloc").exists(), "needs jemalloc")
    def test_a_program_that_links_jemalloc_is_still_served_by_it(self):
        done = self.record(SUBJECTS / "operators_jemalloc", env={"MALLOC_CONF": "stats_print:true"})
        self.check_operators()
        self.assertEqual(self.facts()["own_malloc"], "libjemalloc.so.2")
        self.assertRegex(done.stderr, r"\n +7168 +\d+ +\d+ +[1-9]")  # its statistics for that size

    def test_record_keeps_an_allocator_that_is_preloaded_already(self):
        done = self.record("sh", "-c", 'echo "$LD_PRELOAD"', env={"LD_PRELOAD": "libc.so.6"})
        self.assertRegex(done.stdout, r"libheapreplay-tracer\.so:libc\.so\.6\n")


class CallsWithStacks(Calls):
    stacks = True


if __name__ == "__main__":
    unittest.main()
