"""LIBALLOC_CONF, as a program sees it."""
import re
import unittest

from harness import BUILD, Case

LIBRARY = BUILD / "liballoc" / "liballoc.so"
MIB = 1 << 20

# Prints its own figures after it has filled 40 MiB, and again after it has freed them.
GROW_AND_FREE = r"""
sub figures { open my $file, "<", "/proc/self/smaps_rollup"; print grep /^(Rss|AnonHuge)/, <$file> }
my $size = 10_000;
my @strings = map { "x" x $size } 1 .. 4200;
figures();
undef @strings;
figures();
"""


class Settings(Case):
    def under(self, conf, *command):
        return self.execute(*command, env={"LD_PRELOAD": LIBRARY, "LIBALLOC_CONF": conf})

    def figures(self, conf, key):
        text = self.under(conf, "perl", "-e", GROW_AND_FREE).stdout
        return [int(kib) << 10 for kib in re.findall(rf"^{key}: +(\d+)", text, re.M)]

    def test_good_settings_are_silent(self):
        for conf in ["", "huge_pages=off, prefault=no,", "purge_delay=2s,arenas=3",
                     "mmap_threshold=1M,PURGE_DELAY=never"]:
            self.assertEqual(self.under(conf, "perl", "-e", "1").stderr, "")

    def test_bad_settings_warn_and_the_rest_hold(self):
        for entry, warning in [("hugepages=off", "unknown key 'hugepages'"),
                               ("prefault=maybe", "prefault=maybe: expected on or off"),
                               ("arenas=0", "arenas=0: expected 1 to 63"),
                               ("arenas", "arenas=: expected"),
                               ("mmap_threshold=99999999999999999999G", "expected 65536 to")]:
            messages = self.under(f"{entry},stats=on", "perl", "-e", "1").stderr
            self.assertIn(warning, messages)
            self.assertIn("liballoc: total: in use", messages)

    def test_huge_pages_can_be_turned_off(self):
        self.assertEqual(self.figures("huge_pages=off", "AnonHugePages"), [0, 0])

    def test_the_purge_delay_decides_what_is_kept(self):
        full, kept = self.figures("purge_delay=never", "Rss")
        self.assertGreater(kept, full - MIB)
        full, kept = self.figures("purge_delay=0", "Rss")
        self.assertLess(kept, full - 30 * MIB)

    def test_the_threshold_decides_what_is_mapped(self):
        script = 'my $size = 100_000; our @kept = map { "x" x $size } 1 .. 50'
        for threshold, is_mapped in [("64K", True), ("128K", False)]:
            text = self.under(f"mmap_threshold={threshold},stats=on", "perl", "-e", script).stderr
            self.assertEqual(int(re.search(r"large blocks: (\d+)", text)[1]) >= 50, is_mapped)

    def test_a_longer_delay_is_waited_for(self):
        full, kept = self.figures("purge_delay=60s", "Rss")
        self.assertGreater(kept, full - MIB)
        for conf in ["", "purge_delay=100ms"]:
            full, kept = self.figures(conf, "Rss")
            self.assertLess(kept, full - 30 * MIB)

    def test_threads_that_take_turns_share_an_arena(self):
        script = ("import threading; barrier = threading.Barrier(6)\n"
                  "for _ in range(6): threading.Thread(target=barrier.wait).start()")
        text = self.under("arenas=6,stats=on", "/usr/bin/python3", "-c", script).stderr
        self.assertEqual(text.count("liballoc: arena "), 1)

    def test_the_sweeper_can_be_turned_off(self):
        script = ("import os, threading; end = threading.Event()\n"
                  "threading.Thread(target=end.wait).start()\n"
                  "print(len(os.listdir('/proc/self/task'))); end.set()")
        for conf, threads in [("", 3), ("background=off", 2), ("purge_delay=never", 2)]:
            listed = self.under(conf, "/usr/bin/python3", "-c", script).stdout
            self.assertEqual(int(listed), threads)


if __name__ == "__main__":
    unittest.main()
