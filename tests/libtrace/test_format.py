"""The .hrt format, as the documentation gives it and as the commands meet it."""
import gzip
import json
import os
import unittest

import hrt
from traces import SAMPLES, TraceCase, memory_cap

VERSION_1 = SAMPLES / "version1.hrt"
VERSION_2 = SAMPLES / "version2.hrt"
ORIGIN = (hrt.IMAGE, 1, hrt.numbers(1, 0, 0, 1000, 0, 0, 0))
END = (hrt.END, 0, b"")
START, MALLOC, FREE = 11, 0, 6


class Format(TraceCase):
    def test_a_file_of_version_1_still_reads(self):
        info = self.info(VERSION_1)
        expected = {
            "events": 210, "threads": 2, "processes": 2, "complete": True, "process": 2,
            "calls": {"malloc": 101, "calloc": 1, "realloc": 5, "aligned": 1, "free": 102},
            "peak_live_bytes": 1550, "cross_thread_frees": 2, "unknown_frees": 3,
            "implied_frees": 1, "exit_live_bytes": 1200, "command": ["app", "café"], "pid": 101,
            "parent_pid": 100, "notes": ["a note"], "stack_every": 2,
        }
        self.assertEqual({key: info[key] for key in expected}, expected)
        first = self.info(VERSION_1, "--process", "1")
        self.assertEqual((first["events"], first["complete"], first["incomplete_reason"]),
                         (1, False, "the size limit was reached"))

    def test_what_version_1_cannot_tell_is_said(self):
        info = self.info(VERSION_1)
        self.assertRegex(info["coverage"]["gaps"][0], "version 1 does not tell where .* forked")
        self.assertEqual((info["forked"], info["end_known"], info["lifetime_ns"]),
                         (False, False, info["duration_ns"]))

    def test_a_file_of_version_2_still_reads(self):
        images = hrt.read(VERSION_2.read_bytes())
        for number, image in enumerate(images, 1):
            info = self.info(VERSION_2, "--process", number)
            self.assertEqual(image.records, self.records(VERSION_2, "--process", number))
            self.assertEqual(image.title.decode(), info["title"])
            for name, value in info.items():
                self.assertEqual({**image.counts, **image.fork}.get(name, value), value, name)
        self.assertEqual(
            (info["forked_from"], info["inherited_bytes"], info["inherited_frees"], info["title"]),
            (len(images) - 1, 4100, 3, "subject generations"))
        self.assertEqual(info["coverage"]["processes"], len(images) + 1)

    def test_a_file_with_a_past_still_reads(self):
        path = VERSION_2.with_name("version2-past.hrt")
        [image], facts = hrt.read(path.read_bytes()), self.info(path)
        self.assertEqual(
            (image.window_start, image.past_events, image.dropped_events),
            (facts["window_start_ns"], facts["past_events"], facts["dropped_events"]))
        self.assertEqual((facts["events"], image.past_events, image.dropped_events), (202, 2, 398))

    def test_an_image_cannot_be_forked_from_itself(self):
        origin = (hrt.IMAGE, 1, ORIGIN[2] + hrt.numbers(1, 1, 0, 0, 0))
        self.assert_refused("unreadable", "info", self.file(hrt.forge([origin, END], version=2)))

    def test_a_reader_written_from_the_documentation_agrees(self):
        image = hrt.read(VERSION_1.read_bytes())[1]
        self.assertEqual(image.records, self.records(VERSION_1))
        self.assertEqual(image.modules, [(b"/nonexistent/app", b"\1\2\3\4")])
        self.assertEqual(image.stacks[3], [(None, 0x7F0000001000), (b"/nonexistent/app", 0x1200)])

        self.heapreplay("synth", "mixed", "events=140000", "threads=9", "at_once=3", "-o", "t.hrt")
        image, = hrt.read((self.dir / "t.hrt").read_bytes())
        self.assertTrue(image.records == self.records("t.hrt"))
        info = self.info("t.hrt")
        for name, value in {**info, **info["calls"]}.items():
            self.assertEqual(image.counts.get(name, value), value, name)

    def test_unknown_chunks_and_fields_are_passed_over(self):
        grown = []
        for kind, image, payload in hrt.chunks(VERSION_1.read_bytes()):
            grown += [(99, image, b"later"), (kind, image, payload + b"\1\2")]
        self.assertEqual(self.info(self.file(hrt.forge(grown))), self.info(VERSION_1))

    def test_a_newer_version_is_refused(self):
        newer = self.file(hrt.forge(hrt.chunks(VERSION_1.read_bytes()), version=3))
        self.assert_refused("version 3.*newer heapreplay", "info", newer)

    def test_what_is_no_trace_gets_one_message(self):
        self.assert_refused("cannot read missing.hrt: No such file", "info", "missing.hrt")
        self.assert_refused("not a heapreplay trace", "dump", self.file("Dear reader,\nhello.\n"))
        self.assert_refused("not a heapreplay trace", "info", self.file(bytes(range(256)) * 9))
        self.assert_refused("is empty", "info", self.file(""))
        self.assert_refused("is a folder", "info", self.dir)
        self.assert_refused("has no process 3", "info", "--process", "3", VERSION_1)
        self.assert_refused("--process", "info", "--process", "0", VERSION_1, status=2)

    def test_damage_gives_an_error_or_a_warning(self):
        whole = VERSION_1.read_bytes()
        for at in [*range(30), *range(30, len(whole), 7)]:  # test_file.c tries every bit
            for damaged in whole[:at], whole[:at] + bytes([whole[at] ^ 0x41]) + whole[at + 1:]:
                done = self.heapreplay("info", "--json", self.file(damaged), status=None)
                self.assertIn(done.returncode, (0, 1), at)
                if done.returncode == 0:
                    self.assertIn("using its sound part", done.stderr)
                    self.assertFalse(json.loads(done.stdout)["complete"])
                else:
                    self.assertEqual((done.stdout, done.stderr.count("\n")), ("", 1))

    def test_traces_joined_with_cat_are_noticed(self):
        done = self.heapreplay("dump", self.file(VERSION_1.read_bytes() * 2))
        self.assertIn("stray bytes", done.stderr)

    def refuse_forged(self, cause, payload, **counts):
        summary = (hrt.SUMMARY, 1, hrt.summary_payload(**counts))
        forged = self.file(hrt.forge([ORIGIN, (hrt.EVENTS, 1, payload), summary, END]))
        self.assert_refused(cause, "info", forged, **memory_cap(64))

    def test_events_that_break_the_rules_are_refused(self):
        counts = {"records": 2, "events": 1, "threads": 1, "most_threads_alive": 1, "slots": 1}
        for cause, columns in {
            "slot 3 holds no block": ([START, FREE], [0, 2], [0, 2], [], [6]),
            "thread 1 is not running": ([START, MALLOC], [0, 1, 1, 1], [0, 2], [8]),
            "unknown kind 13": ([START, 13], [0, 2], [0, 2]),
            "columns do not match": ([START, MALLOC], [0, 2], [0, 2], [8, 8]),
            "stack that is not listed": ([START, MALLOC], [0, 2], [0, 2], [8], [], [], [1]),
            "block of .* over the limit": ([START, MALLOC], [0, 2], [0, 2], [2**48 + 1]),
            "summary does not match": ([START, MALLOC], [0, 2], [0, 2], [8]),
        }.items():
            self.refuse_forged(cause, hrt.events_payload(2, *columns), **counts)

    def test_sizes_past_the_limits_are_refused_in_little_memory(self):
        start = hrt.events_payload(1, [START], [0, 1], [0, 1])
        self.refuse_forged("limit of 1,048,576 threads", start, records=1, threads=2**32)
        self.refuse_forged("summary does not match", start, records=1, threads=1, slots=2**30)
        self.refuse_forged("decompressed size is over", hrt.numbers(1, 2**40, 1, 0), records=1)
        self.refuse_forged("number of records", hrt.numbers(2**40), records=2**40)
        huge_chunk = hrt.forge([]) + b"\0" * 12 + b"\xff" * 4
        self.assert_refused("over the limit of 16", "info", self.file(huge_chunk), **memory_cap(64))

    def test_a_trace_may_come_through_a_pipe_or_compressed(self):
        expected = self.heapreplay("dump", VERSION_1).stdout
        piped = self.heapreplay("dump", "-", input=VERSION_1.read_bytes(), encoding=None,
                                errors=None, env={"TMPDIR": self.dir})
        self.assertEqual(piped.stdout.decode(), expected)
        self.assertEqual(os.listdir(self.dir), [])
        zipped = self.file(gzip.compress(VERSION_1.read_bytes()))
        self.assertEqual(self.heapreplay("dump", zipped).stdout, expected)

    def test_a_trace_larger_than_memory_streams(self):
        self.heapreplay("synth", "small", "events=8000000", "-o", "long.hrt", **memory_cap(32))
        info = self.heapreplay("info", "--json", "long.hrt", **memory_cap(32))
        self.assertEqual(json.loads(info.stdout)["events"], 8000000)

    def test_traces_are_private(self):
        self.file("an older, public file", "t.hrt").chmod(0o644)
        for command in ("synth", "large_blocks"), ("import", SAMPLES / "rep.log"):
            self.heapreplay(*command, "-o", "t.hrt", umask=0)
            self.assertEqual((self.dir / "t.hrt").stat().st_mode & 0o777, 0o600)

    def test_a_full_disk_is_reported(self):
        self.assert_refused("No space left", "synth", "mixed", "-o", "/dev/full")


if __name__ == "__main__":
    unittest.main()
