"""Packing while recording: the follower, its window and past, and their replay."""
import ctypes
import json
import mmap
import os
import random
import re
import shutil
import signal
import subprocess
import time
import unittest
from collections import Counter
from pathlib import Path

from harness import HEAPREPLAY
from tracing import MARK_A, MARK_B, SUBJECT, TracerCase

MIB = 1 << 20
FORECAST_OFFSET = 160
CACHE_BLOCKS, SHARED_BLOCKS = 20000, 500
BURST_BLOCKS, LARGE_SIZE = 100, 100000
EVENTS_IN_ROUND = 2 * 5000 + 5000 // 8


class FollowCase(TracerCase):
    def spawn(self, *command, env=None):
        process = subprocess.Popen(
            [str(word) for word in command], cwd=self.dir, env={**os.environ, **(env or {})},
            stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)
        self.addCleanup(process.__exit__, None, None, None)
        self.addCleanup(process.kill)
        return process

    def spawn_follower(self, *options):
        return self.spawn(HEAPREPLAY, "pack", "--follow", *options, self.spool, "-o", self.trace)

    def follow(self, *options):
        """Returns once it has the spool."""
        follower = self.spawn_follower(*options)
        mark = self.spool / "journal" / "follower"
        self.wait_until(lambda: mark.exists() and
                        int.from_bytes(mark.read_bytes()[:8], "little") == follower.pid)
        return follower

    def finish(self, process):
        messages = process.communicate(timeout=120)[1]
        self.assertEqual(process.returncode, 0, messages)
        return messages

    def wait_until(self, condition):
        deadline = time.monotonic() + 120
        while not condition():
            self.assertLess(time.monotonic(), deadline)
            time.sleep(0.01)

    def disk_bytes(self):
        done = self.execute("du", "-sk", self.spool, status=None)
        return int(done.stdout.split()[0]) << 10

    def journal_bytes(self):
        done = self.execute("du", "-sk", "--exclude=reserve", self.spool / "journal", status=None)
        return int(done.stdout.split()[0]) << 10

    def dated_traces(self):
        return sorted(self.dir.glob("trace-????????T??????Z*.hrt"))

    def start_server(self, threads, rounds, pause_ms=0, **settings):
        """It serves after each `tell`, and then waits."""
        return self.start(SUBJECT, "serve", threads, rounds, pause_ms, "told",
                          env=self.preload(**settings))

    def tell(self, server):
        server.stdin.write(b"\n")
        server.stdin.flush()
        return server.stdout.readline()

    def assert_holds_all_of(self, threads, rounds):
        """Each event is in the trace or is counted as thinned away, and the cache is whole."""
        facts = self.assert_sound()
        [image] = facts["images"]
        self.assertEqual(facts["events"] + image["dropped_events"],
                         CACHE_BLOCKS + max(threads, 1) * rounds * EVENTS_IN_ROUND + threads)
        self.assertEqual(facts["exit_live_blocks"], CACHE_BLOCKS + threads)
        return image


class Following(FollowCase):
    def test_the_trace_is_that_of_a_plain_pack(self):
        script = ('"$0" serve 3 40 0; "$0" fork_amid_churn 20; "$0" fork_amid_realloc; '
                  '"$0" short_threads 3000')
        self.execute("sh", "-c", script, SUBJECT, env=self.preload(STACKS=10))
        self.pack()
        plain = self.facts()["images"]
        busiest = self.facts()
        before = self.disk_bytes()
        self.finish(self.follow())
        self.assertLess(self.disk_bytes(), before / 2)
        self.assertEqual(self.facts()["images"], plain)
        for key in "calls", "peak_live_bytes", "cross_thread_frees", "threads", "top_sites":
            self.assertEqual(self.facts()[key], busiest[key], key)

    def test_killed_followers_lose_and_repeat_nothing(self):
        for options in [], ["--last", "200ms", "--max-size", "4M"]:
            with self.subTest(options):
                server = self.spawn(SUBJECT, "serve", 3, 150, 10, env=self.preload(STACKS=50))
                kills = 0
                while server.poll() is None or kills < 20:
                    follower = self.spawn_follower(*options)
                    time.sleep(random.uniform(0, 0.15))
                    follower.kill()
                    follower.wait()
                    kills += 1
                self.pack()
                self.assert_holds_all_of(3, 150)
                self.finish(self.follow(*options))
                self.assertEqual(self.assert_holds_all_of(3, 150)["dropped_events"] > 0,
                                 bool(options))
                shutil.rmtree(self.spool)

    def test_room_that_was_given_back_is_used_again(self):
        follower = self.follow()
        for _ in range(4):
            self.execute(SUBJECT, "busy", 0, 400000, env=self.preload(MAX_SIZE="16M"))
            usage = next(self.spool.glob("usage-*"))
            self.wait_until(lambda: int.from_bytes(usage.read_bytes()[:8], "little") -
                            int.from_bytes(usage.read_bytes()[16:24], "little") < MIB)
        self.finish(follower)
        self.assertEqual([image["events"] for image in self.facts()["images"]], [800000] * 4)

    def forecast_is_ready(self):
        """The program has not touched that page, as long as its header names it."""
        with open(next(self.spool.glob("*.spool")), "rb", buffering=0) as file:
            forecast = os.pread(file.fileno(), 8, FORECAST_OFFSET)
            offset = int.from_bytes(forecast, "little")
            with mmap.mmap(file.fileno(), 1, mmap.MAP_PRIVATE, offset=offset) as page:
                state = ctypes.c_ubyte()
                ctypes.CDLL(None).mincore(ctypes.byref(ctypes.c_char.from_buffer(page)),
                                          ctypes.c_size_t(1), ctypes.byref(state))
            is_unchanged = os.pread(file.fileno(), 8, FORECAST_OFFSET) == forecast
            return offset and state.value and is_unchanged

    def test_a_busy_program_finds_its_next_pages_ready(self):
        file_system = self.execute("stat", "-fc%T", self.dir).stdout.strip()
        if file_system not in ("ext2/ext3", "xfs", "btrfs"):
            self.skipTest("on this file system they might take room")
        self.follow()
        server = self.start_server(0, 3000, 5)
        server.stdin.close()
        self.wait_until(self.forecast_is_ready)

    def test_chunks_of_all_sizes_leave_nothing_on_the_disk(self):
        follower = self.follow()
        self.execute(SUBJECT, "uneven_threads", 400, env=self.preload())
        self.finish(follower)
        [file] = self.spool.glob("*.spool")
        self.assertLess(file.stat().st_blocks * 512, MIB)
        self.assertEqual(self.assert_sound()["threads"], 5)

    def test_a_follower_that_falls_behind_costs_only_the_recording(self):
        follower = self.follow()
        follower.send_signal(signal.SIGSTOP)
        server = self.start_server(0, 100, MAX_SIZE="2M")
        self.assertEqual(self.tell(server), b"ready\n")
        follower.send_signal(signal.SIGCONT)
        self.assertIn("fell behind", self.finish(follower))
        self.assert_cut_short("size limit")

    def test_a_second_follower_or_a_pack_is_turned_away(self):
        first = self.follow()
        server = self.start_server(0, 10)
        for options in ["--follow"], []:
            done = self.heapreplay("pack", *options, self.spool, "-o", "other.hrt", status=1)
            self.assertRegex(done.stderr, f"being followed.*process {first.pid}")
        self.tell(server)
        first.terminate()
        self.finish(first)
        self.assert_holds_all_of(0, 10)

    def test_a_full_disk_leaves_a_trace_that_says_so(self):
        script = """mount -t tmpfs -o size=16M none "$1" || exit
            "$0" pack --follow "$1" -o "$2" & follower=$!
            until [ -e "$1/journal/follower" ]; do sleep 0.01; done
            shift 2; env "$@" && wait $follower"""
        self.spool.mkdir()
        settings = [f"{name}={value}" for name, value in self.preload().items()]
        done = self.execute(*self.in_own_namespace(), "sh", "-c", script, HEAPREPLAY, self.spool,
                            self.trace, *settings, SUBJECT, "fill_disk", self.spool / "filler")
        self.assertIn("disk had too little room", done.stderr)
        self.assert_cut_short("disk")

    def test_the_reserve_is_made_again_after_a_write_has_failed(self):
        follower = self.follow()
        server = self.start_server(0, 10)
        reserve = self.spool / "journal" / "reserve"
        self.wait_until(reserve.exists)
        obstacle = next(reserve.parent.glob("*.index")).with_suffix(".new")
        self.wait_until(lambda: self.execute("mkdir", obstacle, status=None).returncode == 0)
        self.tell(server)
        self.wait_until(lambda: not reserve.exists())
        obstacle.rmdir()
        self.wait_until(reserve.exists)
        self.finish(server)
        self.assertIn("stay in the spool", self.finish(follower))
        self.assert_holds_all_of(0, 10)

    def test_a_child_that_shows_itself_late_finds_its_fork(self):
        self.record(SUBJECT, "prefork", 25, 0)
        expected = self.facts()["images"]
        follower = self.follow()
        self.execute(SUBJECT, "prefork", 25, 50, env=self.preload())
        self.finish(follower)
        keys = "events", "forked_from", "fork_record", "inherited_bytes"
        self.assertEqual(*(sorted([image[key] for key in keys] for image in images)
                           for images in (self.facts()["images"], expected)))

    def test_record_follows_a_long_run(self):
        recorder = self.start(*self.record_command(SUBJECT, "serve", 0, 600, 0, "told"))
        self.tell(recorder)
        [self.spool] = [path for path in self.dir.iterdir() if path.is_dir()]
        self.wait_until(lambda: self.disk_bytes() < 24 * MIB)  # of 55
        self.finish(recorder)
        self.assert_holds_all_of(0, 600)

    def test_busy_threads_map_a_bounded_part_of_the_spool(self):
        pool = self.start(SUBJECT, "busy_pool", 40, env=self.preload())
        with open(f"/proc/{pool.pid}/maps") as maps:
            ranges = re.findall(r"^(\w+)-(\w+) rw.*\.spool$", maps.read(), re.M)
        mapped = sum(int(end, 16) - int(start, 16) for start, end in ranges)
        self.assertIn(mapped, range(4 * MIB, 16 * MIB + 41 * 65536))

    def test_a_journal_of_version_1_stays_readable(self):
        """Its follower was killed, and the last 200 events are in the image's file."""
        shutil.unpack_archive(Path(__file__).parent / "journal-1.spool.tar.gz", self.spool)
        self.pack()
        facts = self.assert_sound()
        self.assertEqual((facts["events"], facts["past_events"], facts["dropped_events"]),
                         (202, 2, 398))

    def test_mistakes(self):
        for words, status, message in [
            (["--last", "1s"], 2, "need --follow"),
            (["--follow", "--last", "0"], 2, "no time at all"),
            (["--follow", "--max-size", "10K"], 2, "too small"),
            (["--follow", "-o", "no/such/folder.hrt"], 1, "cannot write"),
        ]:
            done = self.heapreplay("pack", "-o", self.trace, *words, self.spool, status=status)
            self.assertIn(message, done.stderr)

    def test_a_damaged_journal_is_refused_by_name(self):
        self.execute(SUBJECT, "serve", 0, 10, 0, env=self.preload())
        self.finish(self.follow())
        [piece] = (self.spool / "journal").glob("*.1")
        piece.write_bytes(piece.read_bytes()[:-1] + b"?")
        self.assertRegex(self.pack(status=1).stderr, f"{piece.name}.*checksum")


class Window(FollowCase):
    def compare(self, *options):
        self.heapreplay("compare", "-a", "glibc", "-n", 1, "--max-quiet", 0, *options, "-o",
                        self.dir / "report", self.trace)
        return json.loads((self.dir / "report" / "results.json").read_text())["traces"][0]

    def test_only_the_window_is_timed_and_the_past_builds_the_heap(self):
        self.record(SUBJECT, "serve", 0, 100, 10, options=["--last", "300ms"])
        image = self.assert_holds_all_of(0, 100)
        self.assertGreater(image["dropped_events"], 2 * image["past_events"])
        result = self.compare("--check")
        in_window = image["events"] - image["past_events"]
        self.assertEqual(result["total"]["replayed_calls"], in_window)
        self.assertFalse(result["coverage"]["undermines_memory"])
        [row] = result["allocators"]
        timed = sum(row["latency_ns"][call]["count"] for call in ("malloc", "realloc", "free"))
        self.assertEqual(timed % in_window, 0)
        start = result["total"]["window_start_seconds"]
        first = next(sample for sample in row["total"]["timeline"] if sample["seconds"] >= start)
        self.assertGreater(first["resident_bytes"], 10 * MIB)
        self.assertGreaterEqual(row["total"]["mean_bytes"], first["resident_bytes"])
        self.assertIn("window begins", (self.dir / "report" / "trace-memory.svg").read_text())

    def test_the_ended_are_forgotten_and_the_living_keep_what_they_inherited(self):
        self.record(SUBJECT, "prefork", 30, 30, options=["--last", "200ms"])
        facts = self.facts()
        self.assertEqual(facts["coverage"]["gaps"], [])
        worker, *brief = [self.facts(image["process"]) for image in facts["images"][1:]]
        self.assertEqual((worker["inherited_frees"], worker["inherited_bytes"]),
                         (SHARED_BLOCKS, SHARED_BLOCKS * MARK_A))
        self.assertLess(len(brief), 9)
        self.assertEqual([child["inherited_frees"] for child in brief], [1] * len(brief))
        self.compare("--check")

    def test_a_small_budget_shortens_the_window_and_thins_harder(self):
        self.execute(SUBJECT, "serve", 2, 200, 0, env=self.preload())
        messages = self.finish(self.follow("--last", "1h", "--max-size", "1M"))
        self.assertIn("made shorter", messages)
        self.assertLess(self.assert_holds_all_of(2, 200)["past_events"], 2 * CACHE_BLOCKS)

    def sizes_after_a_burst(self, rounds, *options):
        self.execute(SUBJECT, "past_burst", rounds, env=self.preload())
        self.finish(self.follow("--last", "10ms", *options))
        self.assert_sound()
        rows = map(str.split, self.heapreplay("dump", self.trace).stdout.splitlines())
        return Counter(int(row[5]) for row in rows if row[3] == "malloc")

    def test_the_past_keeps_the_short_lived_that_no_cache_would_have_served(self):
        sizes = self.sizes_after_a_burst(20)
        self.assertEqual((sizes[MARK_A], sizes[LARGE_SIZE]), (BURST_BLOCKS, 2))
        self.assertEqual(sizes[MARK_B], 1)

    def test_a_past_that_is_thinned_hard_keeps_each_high_water_mark(self):
        sizes = self.sizes_after_a_burst(300, "--max-size", "6M")
        self.assertLess(sum(sizes.values()), 300 * 5000 // 8 // 2)
        self.assertEqual((sizes[MARK_A], sizes[LARGE_SIZE]), (BURST_BLOCKS, 1))

    def test_a_long_past_is_thinned_beside_the_intake(self):
        follower = self.follow("--last", "10ms", "--max-size", "32M")
        server = self.start_server(2, 400)
        self.tell(server)
        self.wait_until(lambda: 0 < self.journal_bytes() < 4 * MIB and self.disk_bytes() < 20 * MIB)
        self.finish(server)
        self.finish(follower)
        self.assert_holds_all_of(2, 400)

    def kill_a_worker(self):
        worker = self.start_server(0, 10)
        self.tell(worker)
        self.wait_until(lambda: list((self.spool / "journal").glob(f"{worker.pid}-*.index")))
        worker.kill()

    def test_a_death_soon_after_a_workers_gets_its_own_trace(self):
        follower = self.follow("--last", "1h")
        master = self.start_server(0, 10)
        self.tell(master)
        self.kill_a_worker()
        self.wait_until(self.dated_traces)
        master.kill()
        self.finish(follower)
        self.assertEqual(len(self.dated_traces()), 2)

    def test_a_service_that_keeps_dying_cannot_fill_the_disk(self):
        asked = self.dir / "trace-20010101T000000Z.hrt"
        earlier = [self.dir / f"trace-2002010{day}T000000Z_auto.hrt" for day in range(1, 10)]
        for path in asked, *earlier:
            path.touch()
        follower = self.follow("--last", "1h")
        self.kill_a_worker()
        self.finish(follower)
        *kept, newest = self.dated_traces()
        self.assertEqual(kept, [asked, *earlier[2:]])
        self.assertTrue(newest.samefile(self.trace))

    def test_a_signal_saves_while_the_service_runs_and_so_does_its_death(self):
        follower = self.follow("--last", "1h")
        server = self.start_server(2, 10)
        for count, rounds in (1, 0), (2, 10):
            if rounds:
                self.tell(server)
            follower.send_signal(signal.SIGUSR1)
            self.wait_until(lambda: len(self.dated_traces()) == count)
        server.kill()
        self.assertIn("killed", self.finish(follower))
        first, *later = [self.info(path) for path in self.dated_traces()]
        self.assertEqual((first["events"], first["complete"]), (CACHE_BLOCKS, True))
        self.assertEqual([facts["events"] for facts in later], [self.facts()["events"]] * 2)
        self.assertTrue(self.assert_holds_all_of(2, 10)["end_known"])

    def test_a_killed_worker_gets_a_trace_saved(self):
        follower = self.follow("--last", "1h")
        self.start_server(0, 1)
        self.kill_a_worker()
        self.wait_until(self.dated_traces)
        self.assertIsNone(follower.poll())
        self.assertEqual(self.info(self.dated_traces()[0])["events"],
                         CACHE_BLOCKS + 10 * EVENTS_IN_ROUND)

    def test_record_takes_sigusr1_for_itself_with_a_window(self):
        recorder = self.start(*self.record_command(SUBJECT, "serve", 0, 1, 0, "told",
                                                   options=["--last", "1h"]))
        recorder.send_signal(signal.SIGUSR1)
        self.wait_until(self.dated_traces)
        self.finish(recorder)
        self.assert_holds_all_of(0, 1)

    def test_a_delay_keeps_the_past(self):
        self.record(SUBJECT, "serve", 0, 100, 10, options=["--delay", "500ms"])
        self.assertGreater(self.assert_holds_all_of(0, 100)["dropped_events"], 0)
        self.assertEqual(self.facts()["coverage"]["gaps"], [])

    def test_a_program_that_ends_within_the_delay_has_no_window(self):
        done = self.record(SUBJECT, "serve", 0, 1, 0, options=["--delay", "1h"])
        self.assertIn("ended before", done.stderr)
        done = self.heapreplay("compare", "-a", "glibc", "-o", "out", self.trace, status=1)
        self.assertIn("ended before", done.stderr)

    def test_a_window_without_a_past_gets_no_verdict_on_memory(self):
        self.execute(SUBJECT, "serve", 0, 30, 10, env=self.preload(DELAY="100ms"))
        self.assertRegex(self.pack().stderr, "without its past.*--last")
        coverage = self.compare()["coverage"]
        self.assertEqual((coverage["undermines_memory"], coverage["undermines_time"]),
                         (True, False))


if __name__ == "__main__":
    unittest.main()
