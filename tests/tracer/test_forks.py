"""Where a child began, what it inherited, and how long each process lived."""
import unittest

from tracing import MARK_A, MARK_C, SUBJECT, TracerCase


class Forks(TracerCase):
    def test_the_fork_point_is_exact_amid_other_threads(self):
        self.record(SUBJECT, "fork_amid_churn", 30)
        children = self.assert_sound(1)["images"][1:]
        self.assertEqual([child["forked_from"] for child in children], [1] * 30)
        events = self.events(1)
        forker, = {event.thread for event in events if event.size == MARK_C}
        live, done = {}, 0
        for child in children:
            for event in events[done:child["fork_record"]]:
                live.pop(event.slot, None)
                if event.size != "-":
                    live[event.slot] = event.size
            done = child["fork_record"]
            self.assertEqual((child["fork_thread"], child["inherited_bytes"]),
                             (forker, sum(live.values())))
            calls = self.events(child["process"])[1:]
            self.assertGreater(len(calls), 100)
            for announcement, free in zip(calls[::3], calls[2::3]):
                generation, slot = map(int, free.slot.split(":"))
                size = announcement.size - MARK_A
                self.assertEqual((generation, free.old_size, live[slot]), (1, size, size))

    def test_blocks_are_named_through_generations_and_never_wrongly(self):
        self.record(SUBJECT, "generations")

        def calls(process):
            return [(event.kind, event.slot, event.old_size) for event in self.events(process)[1:]]

        self.assertEqual(calls(2), [("free-unknown", "1:0", 100), ("realloc-unknown", "0<1:2", 300),
                                    ("malloc", 1, "-"), ("free", 1, 400)])
        self.assertEqual(calls(3), [
            ("free-unknown", "-", "-"), ("free-unknown", "2:1", 200), ("free-unknown", "1:0", 3000),
            ("free-unknown", "-", "-"), ("realloc-zero-unknown", "2:4", 500)])
        self.assertEqual(self.assert_sound(3, unknown_frees=2)["inherited_frees"], 3)
        self.assertEqual(
            [(image["forked_from"], image["fork_record"], image["inherited_bytes"])
             for image in self.facts()["images"]], [(0, 0, 0), (1, 6, 1500), (2, 5, 4100)])

    def test_a_fork_that_runs_no_handlers_has_its_point_too(self):
        self.record(SUBJECT, "raw_fork")
        child = self.facts(2)
        self.assertEqual((child["forked_from"], child["fork_record"]), (1, 21))

    def test_a_child_whose_parent_is_lost_names_no_block(self):
        self.execute(SUBJECT, "generations", env=self.preload())
        self.pack()
        (self.spool / f"{self.facts(1)['pid']}-0.spool").unlink()
        self.assertIn("point of the fork is not known", self.pack().stderr)
        child = self.assert_sound(1, unknown_frees=2)
        self.assertEqual((child["forked"], child["forked_from"]), (True, 0))


class ForksWithStacks(Forks):
    stacks = True


class Lives(TracerCase):
    def test_idle_workers_live_until_they_exit_or_are_killed(self):
        self.record(SUBJECT, "idle_workers", 700)
        facts = self.facts(1)
        workers = [image for image in facts["images"] if image["title"].startswith("worker")]
        self.assertCountEqual([worker["title"] for worker in workers],
                              ["worker: killed", "worker: leaving"])
        for worker in workers:
            self.assertEqual((worker["events"], worker["inherited_bytes"], worker["end_known"]),
                             (2, MARK_A, True))
            self.assertGreaterEqual(worker["lifetime_ns"], 700e6)
            self.assertLess(worker["start_ns"] + worker["lifetime_ns"], facts["lifetime_ns"])
        self.assertEqual(facts["coverage"]["gaps"], [])

    def test_without_the_recorder_a_killed_process_has_no_known_end(self):
        self.dir.chmod(0o711)
        self.execute(SUBJECT, "idle_workers", 1, env=self.preload())
        self.assertIn("For 1 process the end is not known", self.pack().stderr)
        self.assertIn("shutting down", [image["title"] for image in self.facts()["images"]])

    def test_a_survivor_lives_until_it_is_packed(self):
        self.start(SUBJECT, "until_told", env=self.preload())
        self.pack()
        first = self.facts()
        self.pack()
        self.assertTrue(first["end_known"])
        self.assertGreater(self.facts()["lifetime_ns"], first["lifetime_ns"])

    def test_an_exec_ends_an_image_and_its_cpu_time(self):
        script = 'i=0; while [ $i -lt 50000 ]; do i=$((i+1)); done; exec "$0" busy 0 1'
        self.record("sh", "-c", script, SUBJECT)
        shell, program = self.facts()["images"]
        self.assertEqual(shell["pid"], program["pid"])
        self.assertLessEqual(shell["lifetime_ns"], program["start_ns"])
        self.assertTrue(0 < program["cpu_ns"] < shell["cpu_ns"])


if __name__ == "__main__":
    unittest.main()
