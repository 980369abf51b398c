"""Process trees: each image has its own stream."""
import unittest

from tracing import MARK_A, MARK_B, MARK_C, SUBJECT, TracerCase


class Processes(TracerCase):
    def test_fork_amid_allocating_threads(self):
        self.record(SUBJECT, "fork_amid_threads", 40)
        parent = self.assert_sound(1)
        self.assertEqual(parent["processes"], 41)
        self.assertEqual((self.sizes(1)[MARK_B], self.sizes(1)[MARK_C]), (0, 80))
        for child in parent["images"][1:]:
            self.assertEqual((child["parent_pid"], child["complete"]), (parent["pid"], True))
            self.assertEqual((child["command"], child["threads"]), (parent["command"], 2))
        for process in 2, 41:
            # The new thread gets an old one's stack, and frees libunwind's data from that.
            unknown_frees = self.facts(process)["unknown_frees"]
            self.assertIn(unknown_frees, (0, self.stacks))
            self.assertEqual(self.assert_sound(process, unknown_frees)["inherited_frees"], 1)
            sizes = self.sizes(process)
            self.assertEqual((sizes[MARK_A], sizes[MARK_B], sizes[MARK_C]), (0, 10, 1))

    def test_fork_in_a_signal_handler(self):
        self.record(SUBJECT, "fork_in_handler")
        self.assertEqual(self.assert_sound(1)["processes"], 51)
        sizes = self.sizes(1)
        self.assertEqual((sizes[MARK_A], sizes[MARK_B], self.sizes(51)[MARK_B]), (10, 0, 10))

    def test_a_fork_that_runs_no_handlers(self):
        self.record(SUBJECT, "raw_fork")
        self.assertEqual([image["events"] for image in self.assert_sound(1)["images"]], [40, 2000])

    def test_a_double_fork_daemon(self):
        self.record(SUBJECT, "become_daemon", 200, options=["--wait"])
        facts = self.assert_sound()
        self.assertEqual((facts["forked_from"], facts["inherited_bytes"]), (1, MARK_A))
        self.assertEqual((facts["process"], facts["events"]), (2, 2001))

    def test_vfork_posix_spawn_and_exec(self):
        self.record(SUBJECT, "spawn")
        images = self.facts()["images"]
        self.assertEqual([(image["command"][1:], image["events"]) for image in images], [
            (["spawn"], 40), (["busy", "0", "1"], 2), (["busy", "0", "2"], 4),
            (["busy", "0", "3"], 6)])
        self.assertEqual([image["pid"] == images[0]["pid"] for image in images],
                         [True, False, False, True])

    def test_through_a_shell_wrapper(self):
        self.record("sh", "-c", 'cd / && exec "$0" busy 0 5000', SUBJECT)
        facts = self.assert_sound()
        self.assertEqual((facts["command"][1], facts["events"]), ("busy", 10000))


class ProcessesWithStacks(Processes):
    stacks = True


if __name__ == "__main__":
    unittest.main()
