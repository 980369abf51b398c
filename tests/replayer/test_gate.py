"""compare --baseline and --fail-over."""
import contextlib
import json
import os
import re
import shutil
import unittest

from harness import SOURCE
from replaying import ReplayCase, planted


class Gate(ReplayCase):
    def gate(self, behaviour, *arguments, passes, status, baseline="old.json", rounds=9):
        self.compare(*planted(behaviour, name="mine"), "--baseline", baseline, *arguments,
                     "-n", rounds, self.trace, passes=passes, status=status)
        return self.done

    def save_baseline(self, behaviour, passes, trace=None, rounds=9):
        self.trace = trace or self.synth("small", events=1000, min=1000, max=4000, live=500)
        self.compare(*planted(behaviour, name="mine"), "-n", rounds, self.trace, passes=passes)
        shutil.copy(self.dir / "out/results.json", self.dir / "old.json")

    @contextlib.contextmanager
    def baseline(self):
        """Its trace, to be changed."""
        old = json.loads((self.dir / "old.json").read_text())
        yield old["traces"][0]
        (self.dir / "old.json").write_text(json.dumps(old))

    def record_with_a_pause(self):
        """Three shells that each hold a long string through a quiet stretch."""
        hold = "bash -c 'printf -v x %1000000s; sleep 1.3; true'"
        self.heapreplay("record", "-o", "shells.hrt", "--", "sh", "-c", f"{hold} & " * 3 + "wait")
        return "shells.hrt"

    def test_memory(self):
        self.save_baseline("none", "memory")
        self.gate("none", "--fail-over", "20%", passes="memory", status=0)
        done = self.gate("double-size", "--fail-over", 20, passes="memory", status=1)
        self.assertRegex(done.stdout, r"small +mine +peak RSS .* regression\n")
        self.assertIn("grew by more than 20%", done.stderr)
        self.gate("double-size", "--fail-over", 300, passes="memory", status=0)
        self.gate("double-size", passes="memory", status=0)

    def test_time(self):
        self.save_baseline("stall", "speed")
        self.gate("none", "--fail-over", 0, passes="speed", status=0)
        with self.baseline() as trace:
            trace["allocators"][0]["ns_per_event"]["median"] = 1000
        done = self.gate("stall", "--fail-over", 100, passes="speed", status=1)
        self.assertRegex(done.stdout, r"small +mine +time .* regression\n")

    def test_a_gate_with_nothing_to_compare_fails(self):
        self.save_baseline("none", "memory")
        done = self.gate("none", "--fail-over", 5, "--touch", "all", passes="speed", status=1)
        self.assertIn("no figure", done.stderr)
        self.assertIn("with another --touch", done.stderr)
        for option in ["--max-quiet", "1s"], ["--pin", min(os.sched_getaffinity(0))]:
            done = self.gate("none", *option, passes="memory", status=0)
            self.assertIn(f"with another {option[0]}", done.stderr)
        done = self.gate("none", "-a", "glibc", passes="memory", status=0)
        self.assertIn("no figures for glibc on small", done.stderr)
        self.trace = self.synth("mixed", events=100)
        done = self.gate("none", "--fail-over", 5, passes="memory", status=1)
        self.assertIn("has no trace named mixed", done.stderr)

    def test_a_file_of_the_first_schema_still_serves(self):
        self.trace = self.synth("small", events=1000)
        done = self.gate("bloat", "--fail-over", 5, passes="memory", status=1,
                         baseline=SOURCE / "tests/replayer/results-1.json")
        self.assertRegex(done.stdout, r"small +mine +peak RSS .* regression\n")

    def test_one_round_never_fails_and_prints_no_interval(self):
        self.save_baseline("none", "speed")
        done = self.gate("stall", "--fail-over", 0, passes="speed", status=0, rounds=1)
        self.assertRegex(done.stdout, r"small +mine +time .* no verdict: no interval\n")
        self.assertNotRegex(done.stdout, "95%|–")
        self.assertIn("cannot fail the gate", done.stderr)
        self.save_baseline("none", "speed", rounds=1)
        self.gate("stall", "--fail-over", 0, passes="speed", status=0)

    def test_settled_memory_can_fail_it_alone(self):
        self.save_baseline("none", "memory", self.record_with_a_pause())
        with self.baseline() as trace:
            trace["allocators"][0]["total"]["settled_bytes"] //= 4
        done = self.gate("none", "--fail-over", 100, passes="memory", status=1)
        self.assertRegex(done.stdout, r"peak RSS +ratio +mean RSS +ratio +settled RSS")
        self.assertEqual(re.findall(r"mine +(\w+ RSS) .* regression", done.stdout), ["settled RSS"])

    def test_a_baseline_without_a_total_is_compared_with_the_chosen_process(self):
        self.save_baseline("none", "memory", self.record_with_a_pause())
        with self.baseline() as trace:
            row, = trace["allocators"]
            self.assertGreater(row["total"]["peak_bytes"], 1.5 * row["peak_rss_bytes"])
            del trace["coverage"], trace["total"], row["total"]
        done = self.gate("none", "--fail-over", 30, passes="memory", status=0)
        changes = done.stdout.split("earlier results")[1]
        self.assertEqual(re.findall(r"mine +(\D+?) +\d", changes), ["peak RSS of one process"])

    def test_a_gap_that_undermines_a_figure_takes_it_out(self):
        self.save_baseline("none", "memory")
        with self.baseline() as trace:
            trace["coverage"]["undermines_memory"] = True
        done = self.gate("double-size", "--fail-over", 20, passes="memory", status=0)
        self.assertRegex(done.stdout, r"mine +peak RSS .* no verdict: a gap")
        self.assertIn("cannot fail the gate", done.stderr)


if __name__ == "__main__":
    unittest.main()
