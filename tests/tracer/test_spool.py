"""pack on spools written here from the format's description, and on damaged ones."""
import gzip
import random
import shutil
import struct
import unittest
from pathlib import Path

from tracing import SUBJECT, TracerCase

MALLOC, CALLOC, REALLOC, ALIGNED, FREE, RELEASE, STAMP, TIME, STACK, OWN, START, END = range(1, 13)
DEFINE_STACK = 17
BLOCK = 4096


def value(tag, number=0):
    return [number << 4 | tag]


def long_record(kind, *payload):
    return [len(payload) << 16 | kind << 4 | 15, *payload]


def call(stamp, tag, address, size=0):
    return value(STAMP, stamp) + [address << 16 | size << 4 | tag]


def spool_file(*lanes, version=1, flags=0):
    header = struct.pack("<8sII6Q3I", b"HRSPOOL\n", version, 0, 1, 0, 0, 0, 0, len(lanes) * BLOCK,
                         0, flags, 5)
    contents = header.ljust(768, b"\0") + b"test\0".ljust(BLOCK - 768, b"\0")
    for older, records in enumerate(lanes):
        words = value(START) + [word for record in records for word in record]
        chunk = struct.pack(f"<{4 + len(words)}Q", len(words), 0, older * BLOCK, 508, *words)
        contents += chunk.ljust(BLOCK, b"\0")
    return contents


def crowded_lanes(chance):
    """Six threads share a few addresses, and each may stop between the halves of a realloc."""
    lanes = [[] for _ in range(6)]
    unused, live, moving = list(range(64, 640, 64)), [], {}
    for stamp in range(1, 900):
        thread = chance.randrange(len(lanes))
        action = chance.choice([MALLOC, FREE, RELEASE])
        if thread in moving:
            action, address = REALLOC, moving.pop(thread)
            live.append(address)
        elif action == MALLOC and unused:
            address = unused.pop()
            live.append(address)
        elif action != MALLOC and live:
            address = live.pop(chance.randrange(len(live)))
            unused.append(address)
            if action == RELEASE:
                moving[thread] = unused.pop(chance.choice([0, -1]))
        else:
            continue
        lanes[thread].append(call(stamp, action, address, 1))
    return lanes


class Spool(TracerCase):
    def write(self, contents):
        self.spool.mkdir(exist_ok=True)
        (self.spool / "1-0.spool").write_bytes(contents)

    def order(self, *lanes, **keywords):
        self.write(spool_file(*lanes, **keywords))
        self.pack()
        return [(event.kind, event.size if event.size != "-" else event.old_size)
                for event in self.events() if not event.kind.startswith("thread")]

    def test_a_free_stamped_just_before_its_allocation_waits_for_it(self):
        self.assertEqual(self.order([call(100, FREE, 64)], [call(130, MALLOC, 64, 1)]),
                         [("malloc", 1), ("free", 1)])

    def test_but_not_for_long_and_not_among_inherited_blocks(self):
        unknown_first = [("free-unknown", "-"), ("malloc", 1)]
        self.assertEqual(self.order([call(100, FREE, 64)], [call(10**6, MALLOC, 64, 1)]),
                         unknown_first)
        self.assertEqual(self.order([call(100, FREE, 64)], [call(130, MALLOC, 64, 1)], flags=1),
                         unknown_first)

    def test_a_block_handed_round_under_one_stamp(self):
        # A slow counter gives such ties.
        lanes = [[call(5, FREE, 192), call(5, MALLOC, 64, 4)],
                 [call(5, FREE, 128), call(5, MALLOC, 192, 3)],
                 [call(5, FREE, 64), call(5, MALLOC, 128, 2)],
                 [call(5, MALLOC, 64, 1)]]
        self.assertEqual(self.order(*lanes), [
            ("malloc", 1), ("free", 1), ("malloc", 2), ("free", 2), ("malloc", 3), ("free", 3),
            ("malloc", 4)])

    def test_another_thread_gets_the_old_address_before_realloc_returns(self):
        mover = [call(1, MALLOC, 64, 1), call(2, RELEASE, 64), call(10**6, REALLOC, 128, 2)]
        self.assertEqual(self.order(mover, [call(10**5, MALLOC, 64, 3), call(10**7, FREE, 64)]),
                         [("malloc", 1), ("malloc", 3), ("realloc", 2), ("free", 3)])

    def test_and_frees_it_just_after_realloc_has_returned(self):
        mover = [call(1, MALLOC, 64, 1), call(2, RELEASE, 64), call(4, REALLOC, 128, 2),
                 call(6, MALLOC, 64, 4)]
        self.assertEqual(self.order(mover, [call(3, MALLOC, 64, 3), call(5, FREE, 64)]),
                         [("malloc", 1), ("malloc", 3), ("realloc", 2), ("free", 3), ("malloc", 4)])

    def test_any_schedule_with_true_stamps_is_sound(self):
        for seed in range(20):
            self.write(spool_file(*crowded_lanes(random.Random(seed))))
            self.pack()
            self.assertGreater(self.assert_sound()["calls"]["realloc"], 50)

    def test_the_tracers_own_blocks_are_left_out(self):
        self.assertEqual(self.order([value(OWN), call(1, MALLOC, 64, 1), call(2, FREE, 64),
                                     call(3, MALLOC, 64, 2), call(4, FREE, 64)]),
                         [("malloc", 2), ("free", 2)])

    def test_wide_addresses_and_records_of_later_versions(self):
        tagged = 0xB4 << 56 | 64
        lane = [long_record(MALLOC, tagged, 1 << 40, 0), value(13, 9), long_record(200, 1, 2, 3),
                long_record(FREE, tagged, 0, 0, 7)]
        self.assertEqual(self.order(lane), [("malloc", 1 << 40), ("free", 1 << 40)])

    def test_a_stack_takes_its_outer_frames_from_the_last_definition(self):
        def define(shared, *addresses):
            frames = (0xFFFF << 48 | address for address in addresses)
            return long_record(DEFINE_STACK, shared << 32 | 7, *frames) + value(STACK, 7)

        lane = [define(0, 0x30, 0x20, 0x10), call(1, MALLOC, 64, 1),
                define(2, 0x50, 0x40), call(2, MALLOC, 128, 1),
                define(3), call(3, MALLOC, 192, 1),
                define(4, 0x60), call(4, MALLOC, 256, 1)]
        self.write(spool_file(lane))
        self.assertIn("damaged", self.pack().stderr)
        folded = self.heapreplay("info", "--folded=calls", self.trace).stdout
        self.assertCountEqual(folded.splitlines(),
                              ["0x10;0x20;0x30 1", "0x10;0x20;0x40;0x50 1", "0x10;0x20;0x40 1"])

    def test_newer_and_foreign_files_are_refused(self):
        for contents, message in (spool_file(version=3), "version 3"), (b"x" * BLOCK, "no spool"):
            self.write(contents)
            self.assertIn(message, self.pack(status=1).stderr)
            self.assertFalse(self.trace.exists())

    def test_a_file_that_was_never_begun_is_passed_over(self):
        self.write(spool_file([call(1, MALLOC, 64, 1)]))
        (self.spool / "2-0.spool").write_bytes(b"")
        (self.spool / "3-0.spool").write_bytes(bytes(BLOCK))
        self.pack()
        self.assertEqual(self.assert_sound()["processes"], 1)

    def test_version_1_stays_readable(self):
        self.write(gzip.decompress((Path(__file__).parent / "version-1.spool.gz").read_bytes()))
        self.pack()
        facts = self.assert_sound()
        self.assertEqual(facts["calls"],
                         {"malloc": 500, "calloc": 2, "realloc": 0, "aligned": 0, "free": 500})
        self.assertEqual((facts["threads"], facts["command"][1:]), (101, ["short_threads", "100"]))
        self.assertTrue(facts["top_sites"]["calls"])

    def test_version_2_stays_readable(self):
        shutil.unpack_archive(Path(__file__).parent / "version-2.spool.tar.gz", self.spool)
        self.assertIn("1 more process is missing (idler 4 300)", self.pack().stderr)
        images = self.facts()["images"][1:]
        self.assertEqual([(image["inherited_bytes"], image["end_known"]) for image in images],
                         [(0, True), (1500, True), (4100, True)])
        facts = self.assert_sound(images[-1]["process"], unknown_frees=2)
        self.assertEqual(facts["inherited_frees"], 3)

    def recorded_file(self):
        self.execute(SUBJECT, "exchange", 30, env=self.preload(STACKS=1))
        [file] = self.spool.glob("*.spool")
        return file, file.read_bytes()

    def test_a_cut_file_gives_its_sound_part_with_a_warning(self):
        self.execute(SUBJECT, "busy", 0, 10000, env=self.preload())
        [file] = self.spool.glob("*.spool")
        file.write_bytes(file.read_bytes()[:50001])
        self.assertIn("damaged", self.pack().stderr)
        self.assertGreater(self.assert_cut_short("damaged")["events"], 5000)

    def test_changed_bytes_give_an_error_or_a_trace_that_opens(self):
        self.check_changes(*self.recorded_file(), 150)

    def test_so_do_changes_to_a_family_of_processes(self):
        shutil.unpack_archive(Path(__file__).parent / "version-2.spool.tar.gz", self.spool)
        for file in list(self.spool.iterdir()):
            original = file.read_bytes()
            if len(original.replace(b"\0", b"")) >= 5:
                self.check_changes(file, original, 20)
                file.write_bytes(original)

    def check_changes(self, file, original, times):
        written = [at for at, byte in enumerate(original) if byte]
        chance = random.Random(1)
        for _ in range(times):
            changed = bytearray(original)
            for at in chance.sample(written, 5):
                changed[at & ~7 | chance.randrange(8)] = chance.randrange(256)
            file.write_bytes(changed)
            done = self.pack(status=None)
            self.assertRegex(done.stderr, r"\A(heapreplay: .*\n)+\Z")
            self.assertIn(done.returncode, (0, 1))
            if done.returncode == 0:
                self.heapreplay("dump", self.trace)


if __name__ == "__main__":
    unittest.main()
