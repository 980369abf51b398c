"""The commands of docs/fleet.md on this one machine, and the merging of several hosts' results."""
import csv
import json
import os
import re
import shutil
import signal
import unittest

import harness
from jobs import JobCase, members_of, status_of
from ssh_host import SSHD, SshHost

RUN, MERGE, RUN_ON_FLEET = (
    command.replace("compare", "compare -n 2") for command in
    re.findall(r"```sh\n(.*?)```", (harness.SOURCE / "docs/fleet.md").read_text(), re.DOTALL))


class FleetCase(JobCase):
    def rows(self, folder="all"):
        with open(self.dir / folder / "results.csv", newline="", encoding="utf-8") as file:
            return list(csv.DictReader(file))


@unittest.skipUnless(shutil.which("parallel"), "needs GNU parallel")
class Parallel(FleetCase):
    def setUp(self):
        super().setUp()
        self.env = {"PATH": f"{harness.BUILD}:{os.environ['PATH']}", "HOME": self.dir}
        (self.dir / "traces").mkdir()

    def make_trace(self, name):
        (self.dir / f"traces/{name}.hrt").unlink(missing_ok=True)
        self.heapreplay("synth", "small", "events=5000", "-o", f"traces/{name}.hrt")

    def measured(self):
        return {path.parent.name: path.read_bytes() for path in self.dir.glob("runs/*/*")}

    def assert_merges(self, names):
        self.execute("sh", "-c", MERGE, env=self.env)
        self.assertEqual([(row["trace"], row["status"]) for row in self.rows()],
                         [(name, "ok") for name in names for _ in range(3)])
        self.assertTrue((self.dir / "all/summary-time.svg").is_file())

    def test_a_resumed_run_repeats_only_what_failed_or_was_interrupted(self):
        self.make_trace("a done")
        (self.dir / "traces/b.hrt").write_text("damaged")
        os.mkfifo(self.dir / "traces/c.hrt")  # its job waits until it is interrupted
        job = self.start("sh", "-c", "exec " + RUN, env=self.env)
        # parallel passes a signal on only to jobs that it has noted, which it has once it sleeps.
        with open(self.dir / "traces/c.hrt", "wb"):
            self.wait_until(lambda: status_of(job.pid)[0] == "S")
            os.killpg(job.pid, signal.SIGINT)
            job.wait(timeout=120)
            self.wait_until(lambda: not members_of(job.pid))
        first = self.measured()
        self.assertEqual(list(first), ["a done"])

        self.make_trace("b")
        self.make_trace("c")
        self.execute("sh", "-c", RUN, env=self.env)
        self.assertEqual(self.measured()["a done"], first["a done"])
        self.assert_merges(["a done", "b", "c"])

    def test_the_fleet_command_with_this_machine_as_the_only_host(self):
        (self.dir / "hosts.txt").write_text(":\n")
        self.make_trace("a")
        self.make_trace("b")
        self.execute("sh", "-c", RUN_ON_FLEET, env=self.env)
        self.assertEqual(len(list(self.dir.glob("traces/*"))), 2)
        self.assert_merges(["a", "b"])


@unittest.skipUnless(shutil.which("parallel") and shutil.which("rsync") and SSHD,
                     "needs GNU parallel, rsync and sshd")
class OverSsh(FleetCase):
    def test_traces_go_to_the_host_and_results_come_back(self):
        host = SshHost(self)
        (self.dir / "hosts.txt").write_text(host.login + "\n")
        (self.dir / "traces").mkdir()
        names = ["a b", "c"]
        for name in names:
            self.heapreplay("synth", "small", "events=5000", "-o", f"traces/{name}.hrt")
        self.execute("sh", "-c", RUN_ON_FLEET, env={"HOME": self.dir})
        self.assertEqual([path for path in host.home.rglob("*") if path.is_file()], [])
        self.heapreplay("report", "--brief", "-o", "all", *sorted(self.dir.glob("runs/*")))
        self.assertEqual([(row["trace"], row["status"]) for row in self.rows()],
                         [(name, "ok") for name in names for _ in range(3)])
        self.assertIn(f"{host.programs}/liballoc/", (self.dir / "runs/c/results.json").read_text())


class Hosts(FleetCase):
    def setUp(self):
        super().setUp()
        self.heapreplay("synth", "small", "events=5000", "-o", "app.hrt")
        self.heapreplay("compare", "-a", "glibc", "-a", "liballoc", "-n", "2", "--no-report",
                        "-o", "real", "app.hrt")

    def as_from(self, host, times, touch="page"):
        """A copy of the real results with another host and other times."""
        results = json.loads((self.dir / "real/results.json").read_text())
        for run in (results, results["traces"][0]["run"]):
            run["machine"]["host"] = host
            run["settings"]["touch"] = touch
        for allocator, ns in zip(results["traces"][0]["allocators"], times):
            for timing in allocator, allocator["total"]:
                timing.update(rounds=[ns, ns], ns_per_event={"median": ns, "low": ns, "high": ns})
        name = f"{host}-{times[0]}.json"
        (self.dir / name).write_text(json.dumps(results))
        return name

    def merged(self, *files):
        self.heapreplay("report", "--brief", "-o", "all", *files)
        return (self.dir / "all/report.md").read_text()

    def test_each_ratio_stays_with_its_host(self):
        files = [self.as_from("slow", [100, 160]), self.as_from("fast", [10, 1])]
        report = self.merged(*files)
        self.assertEqual([(row["host"], row["time_ratio"]) for row in self.rows()[1::2]],
                         [("slow", "1.6"), ("fast", "0.1")])
        self.assertRegex(report, r"\| app on slow [^|]*\| \*\*glibc.*\n"
                                 r"\| app on fast [^|]*\| \*\*liballoc")
        self.assertEqual(re.findall(r"\n(?:### On|\| liballoc \| \w+:) (slow|fast|[\d.]+×)",
                                    report),
                         ["0.40×", "slow", "1.60×", "fast", "0.10×"])
        self.assertEqual(self.merged("all", *files), report)

    def test_two_runs_on_one_host_are_one_set_up(self):
        report = self.merged(self.as_from("one", [10, 20]), self.as_from("one", [20, 10]))
        self.assertIn("| app (2) — ", report)
        self.assertEqual(report.count("| Host |"), 1)

    def test_runs_that_replay_differently_get_no_common_mean(self):
        report = self.merged(self.as_from("one", [10, 20]), self.as_from("one", [5, 1], "none"))
        self.assertIn("no mean is taken", report)
        self.assertIn("### On one, set-up 2", report)


if __name__ == "__main__":
    unittest.main()
