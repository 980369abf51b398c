"""Each synthetic pattern does what its name says."""
import unittest

from traces import TraceCase

THREADED = ["stress_small", "large_blocks", "small", "mixed", "producer_consumer", "server"]
PATTERNS = ["mmap_threshold", "alignment", "split_reuse", "coalescing", "fragmentation"] + THREADED


class Synth(TraceCase):
    def synth(self, *words):
        self.heapreplay("synth", *words, "-o", "t.hrt")
        return self.dir / "t.hrt"

    def test_every_pattern_gives_the_events_asked_for_and_frees_all(self):
        for pattern in PATTERNS:
            for events in 8, 9, 3001, 20000:
                info = self.info(self.synth(pattern, f"events={events}"))
                self.assertEqual((info["events"], info["exit_live_blocks"]), (events, 0), pattern)

    def test_the_help_shows_the_defaults_that_apply(self):
        lines = [line.split() for line in self.heapreplay("synth", "--help").stdout.splitlines()]
        for pattern in PATTERNS:
            defaults = next(lines[i + 1] for i, line in enumerate(lines) if line[:1] == [pattern])
            self.assertEqual(self.calls(self.synth(pattern, *defaults, "events=2000")),
                             self.calls(self.synth(pattern, "events=2000")))

    def test_the_seed_decides_the_events(self):
        first, again, other = (self.records(self.synth("mixed", "events=500", f"seed={seed}"))
                               for seed in (7, 7, 8))
        self.assertEqual(first, again)
        self.assertNotEqual(first, other)

    def test_threads_share_the_work(self):
        for pattern in THREADED:
            info = self.info(self.synth(pattern, "threads=6", "events=20000"))
            self.assertEqual((info["threads"], info["most_threads_alive"]), (6, 6))
            self.assertTrue(all(t["allocations"] + t["frees"] for t in info["top_threads"]))

    def test_many_short_threads_hand_their_blocks_on(self):
        info = self.info(self.synth("server", "threads=20000", "at_once=8"), "--top", "0")
        self.assertEqual((info["threads"], info["most_threads_alive"]), (20000, 8))
        self.assertGreater(info["cross_thread_frees"], 20000)
        busy = [t for t in info["top_threads"] if t["allocations"] + t["frees"]]
        self.assertGreater(len(busy), 19900)

    def test_the_interval_sets_the_pace(self):
        info = self.info(self.synth("small", "events=1000", "interval=2ms"))
        self.assertEqual(info["duration_ns"], 2 * 10**9)

    def sizes(self, *words):
        return [r[4] for r in self.records(self.synth(*words)) if r[4] is not None]

    def test_sizes_stay_within_their_bounds(self):
        for pattern in THREADED[:-1] + ["alignment", "fragmentation"]:
            sizes = self.sizes(pattern, "events=3000", "min=100", "max=1k", "live=50")
            self.assertTrue(100 <= min(sizes) < 150 and 900 < max(sizes) <= 1024, pattern)

    def test_mmap_threshold_straddles_it(self):
        sizes = set(self.sizes("mmap_threshold", "events=100", "threshold=64k"))
        self.assertLessEqual({65535, 65536, 65537}, sizes)

    def test_alignment_tries_each_power_of_two(self):
        records = self.records(self.synth("alignment", "events=2000", "alignment=128"))
        self.assertEqual({r[6] for r in records}, {None, 8, 16, 32, 64, 128})

    def test_split_reuse_asks_for_pieces_of_a_freed_block(self):
        calls = self.calls(self.synth("split_reuse", "live=2", "size=100", "events=8"))
        self.assertEqual(calls[:5], ["malloc 400", "malloc 32", "free 400>"] + ["malloc 100"] * 2)

    def test_coalescing_frees_in_each_order(self):
        orders = {"fifo": [0, 1, 2, 3], "lifo": [3, 2, 1, 0], "alternating": [0, 2, 1, 3]}
        for order, slots in {**orders, "all": sum(orders.values(), [])}.items():
            trace = self.synth("coalescing", "live=4", f"order={order}", f"events={3 * len(slots)}")
            records = self.records(trace)
            self.assertEqual([r[3] for r in records if r[5] == 512], slots)
            self.assertIn(4 * 512, [r[4] for r in records])

    def test_fragmentation_outgrows_its_holes(self):
        sizes = self.sizes("fragmentation", "live=100", "events=500")
        self.assertLessEqual(max(sizes[:100]), min(sizes[100:]))

    def test_mixed_makes_every_call(self):
        self.assertTrue(all(self.info(self.synth("mixed", "events=20000"))["calls"].values()))

    def test_consumers_only_free_and_the_queue_is_bounded(self):
        info = self.info(self.synth("producer_consumer", "threads=5", "consumers=2", "live=100"))
        self.assertEqual(info["cross_thread_frees"], info["calls"]["free"])
        self.assertEqual(info["peak_live_blocks"], 100)
        self.assertEqual(sum(t["allocations"] == 0 for t in info["top_threads"]), 2)

    def test_wrong_settings_are_named(self):
        for cause, words in {
            "did you mean 'server'": ["sever"],
            "did you mean 'threads'": ["server", "thread=2"],
            "coalescing has no setting 'threads'": ["coalescing", "threads=2"],
            "not KEY=VALUE": ["small", "100"],
            "events: ": ["small", "events=many"],
            "min .* is above max": ["small", "min=1M"],
            "power of two": ["alignment", "alignment=48"],
            "not one of fifo": ["coalescing", "order=random"],
            "none produces": ["producer_consumer", "threads=1"],
            "limit of": ["small", "live=30000000", "threads=64"],
        }.items():
            self.assert_refused(cause, "synth", *words, "-o", "t.hrt", status=2)
        self.assertEqual(list(self.dir.iterdir()), [])


if __name__ == "__main__":
    unittest.main()
