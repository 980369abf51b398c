#!/usr/bin/env python3
"""Measures the follower. It needs a build with the tests, for their model of a service.

  past       each allocator's memory in a recording's last quarter, by events, after a thinned past,
             against that of the whole recording; for the services, and for each --program
  endurance  disk, memory and speed of a flight recorder over --events events
  kills      a hundred followers, each killed at a random moment
  cost       the CPU time of the workloads and of the services while followed, against their own
"""
import argparse
import json
import math
import os
import random
import shlex
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from measuring import MIB, SOURCE, WORKLOADS, Rounds, judge, print_row, run

SERVICES = SOURCE / "traces" / "services"
ALLOCATORS = ["glibc", "jemalloc", "mimalloc", "liballoc"]
# Of `subject serve`: its cache, and one thread's round.
CACHE_BLOCKS, EVENTS_IN_ROUND = 20000, 10625


def quietly(*command: object, **options: Any) -> str:
    done = subprocess.run([str(word) for word in command], capture_output=True, text=True,
                          **options)
    return str(done.stdout)


@dataclass
class Bench(Rounds):
    build: Path
    scratch: Path
    services: list[str]
    programs: list[str]
    events: int
    threads: int
    pause_ms: int

    def __post_init__(self) -> None:
        self.heapreplay = str(self.build / "heapreplay")
        self.subject = str(self.build / "tests" / "tracer" / "subjects" / "subject")
        self.spool = self.scratch / "spool"
        self.trace = self.scratch / "trace.hrt"
        self.preload = {"LD_PRELOAD": str(self.build / "tracer" / "libheapreplay-tracer.so"),
                        "HEAPREPLAY_OUTPUT": str(self.spool)}

    def follow(self, *options: str) -> "subprocess.Popen[bytes]":
        return subprocess.Popen([self.heapreplay, "pack", "--follow", *options, self.spool,
                                 "-o", self.trace], stderr=subprocess.DEVNULL)

    def facts(self) -> Any:
        return json.loads(quietly(self.heapreplay, "info", "--json", self.trace))

    def replay(self) -> Any:
        quietly(self.heapreplay, "compare", "--passes", "memory", "--memory-rounds", self.rounds,
                "--no-report", "-o", self.scratch / "report",
                *(word for name in ALLOCATORS for word in ("-a", name)), self.trace, check=True)
        return json.loads((self.scratch / "report" / "results.json").read_text())["traces"][0]

    def errors_of_window(self, name: str, command: list[str]) -> list[float]:
        """Both traces come from one spool, which record keeps when it cannot write its own."""
        with tempfile.TemporaryDirectory() as folder:
            os.chmod(folder, 0o755)
            quietly(self.heapreplay, "record", "-o", "/dev/full", *command,
                    env={**os.environ, "TMPDIR": folder})
            self.spool = next(Path(folder).glob("*/journal")).parent
            quietly(self.heapreplay, "pack", self.spool, "-o", self.trace, check=True)
            whole = self.replay()
            timeline = whole["allocators"][0]["total"]["timeline"]
            # A shutdown can free more than the load did, and is no part of the figures.
            served = max(sample["event"] for sample in timeline
                         if sample["seconds"] <= (whole["total"]["settled_seconds"] or math.inf))
            start = next(sample["seconds"] for sample in timeline
                         if sample["event"] >= 0.75 * served)
            self.follow("--last", f"{whole['total']['recorded_seconds'] - start:.6f}").wait()
            guests = self.spool / "guests"
            if guests.is_symlink():
                shutil.rmtree(guests.resolve(), ignore_errors=True)
        images = self.facts()["images"]
        kept = sum(image["past_events"] for image in images)
        dropped = sum(image["dropped_events"] for image in images)
        print(f"{name}: the past keeps {kept:,} of its processes' {kept + dropped:,} events")
        errors = []
        for full, part in zip(whole["allocators"], self.replay()["allocators"]):
            peak = max(sample["resident_bytes"] for sample in full["total"]["timeline"]
                       if sample["seconds"] >= start)
            pairs = [(peak, part["total"]["peak_bytes"]),
                     (full["total"]["settled_bytes"], part["total"]["settled_bytes"])]
            print_row(f"  {full['name']}", *(figure / MIB for pair in pairs for figure in pair))
            errors += [abs(got / wanted - 1) for wanted, got in pairs if wanted]
        return errors

    def past(self) -> bool:
        print_row("MiB", "peak", "window", "settled", "window")
        errors = []
        for name in self.services:
            with tempfile.TemporaryDirectory() as folder:
                script = str(SERVICES / name)
                errors += self.errors_of_window(name, [
                    "--load", shlex.join([script, "load", folder]), "--", script, "serve", folder])
        for program in self.programs:
            errors += self.errors_of_window(program, ["--", *shlex.split(program)])
        median, worst = statistics.median(errors), max(errors)
        return judge(f"error: median {median:.1%}, worst {worst:.1%}", "5%, 10%",
                     median <= 0.05 and worst <= 0.1)

    def serve(self, threads: int, rounds: int, pause_ms: int) -> "subprocess.Popen[bytes]":
        """It yields to the follower, which on a busy machine would have no core of its own."""
        return subprocess.Popen([self.subject, "serve", str(threads), str(rounds), str(pause_ms)],
                                env={**os.environ, **self.preload}, preexec_fn=lambda: os.nice(5))

    def holds_all(self, threads: int, rounds: int) -> bool:
        facts = self.facts()
        events = facts["events"] + facts["images"][0]["dropped_events"]
        made = CACHE_BLOCKS + threads + max(threads, 1) * rounds * EVENTS_IN_ROUND
        strays = facts["unknown_frees"] + facts["implied_frees"]
        return judge(f"{events:,} events kept or thinned, {strays} unmatched", f"{made:,}, 0",
                     events == made and not strays and facts["complete"])

    def endurance(self) -> bool:
        follower = self.follow("--last", "5s")
        rounds = self.events // EVENTS_IN_ROUND // max(self.threads, 1) + 1
        server = self.serve(self.threads, rounds, self.pause_ms)
        began, disk, memory, ticks = time.monotonic(), 0, 0, 0
        while server.poll() is None:
            time.sleep(0.1)
            disk = max(disk, int((quietly("du", "-sk", self.spool) or "0").split()[0]) << 10)
            status = Path(f"/proc/{follower.pid}/status").read_text()
            memory = int(status.split("VmHWM:")[1].split()[0]) << 10
            ticks = sum(map(int, Path(f"/proc/{follower.pid}/stat").read_text().split()[13:15]))
        seconds = time.monotonic() - began
        print(f"{seconds:.0f} s, {self.events / seconds / 1e6:.1f} million events a second; "
              f"the follower held up to {memory / MIB:.0f} MiB")
        follower.wait()
        rate = self.events / ticks * os.sysconf("SC_CLK_TCK") / 1e6
        return all([self.holds_all(self.threads, rounds),
                    judge(f"disk: {disk / MIB:.0f} MiB", "512", disk <= 512 * MIB),
                    judge(f"{rate:.1f} million events a second of CPU time", "10", rate >= 10)])

    def kills(self) -> bool:
        results = []
        for options in map(str.split, ["", "--last 1s --max-size 16M"]):
            shutil.rmtree(self.spool, ignore_errors=True)
            server = self.serve(4, 2000, 10)
            for _ in range(100):
                follower = self.follow(*options)
                time.sleep(random.uniform(0, 0.3))
                follower.kill()
                follower.wait()
            self.follow(*options).wait()
            server.wait()
            results.append(self.holds_all(4, 2000))
        return all(results)

    def cost_of(self, job: Callable[[dict[str, str]], float]) -> list[float]:
        """Each round's CPU time when followed, over the job's own. The two run side by side on one
        core, so the scheduler interleaves them finely and the machine's slow spells hit both."""
        ratios = []
        for _ in range(self.rounds):
            shutil.rmtree(self.spool, ignore_errors=True)
            follower = self.follow("--last", "1s")
            try:
                with ThreadPoolExecutor() as pool:
                    own, followed = pool.map(job, [{}, self.preload])
            finally:
                follower.kill()
                follower.wait()
            ratios.append(followed / own)
        return ratios

    def cost(self) -> bool:
        *others, shared = sorted(os.sched_getaffinity(0))
        os.sched_setaffinity(0, others or [shared])
        pinned = ["taskset", "--cpu-list", str(shared)]
        jobs = [(path.name, partial(workload_seconds, [*pinned, str(path)]), 1.15)
                for path in self.workloads]
        jobs += [(name, partial(service_seconds, pinned, name), 1.05) for name in self.services]
        results = []
        for name, job, target in jobs:
            ratios = self.cost_of(job)
            ratio = statistics.median(ratios)
            figure = f"{name}: {ratio:.3f}, from {min(ratios):.3f} to {max(ratios):.3f}"
            results.append(judge(figure, str(target), ratio <= target))
        return all(results)


def workload_seconds(command: list[str], env: dict[str, str]) -> float:
    return run(command, env).cpu_seconds


def service_seconds(pinned: list[str], name: str, env: dict[str, str]) -> float:
    """The server's CPU time, with that of the children that it waited for."""
    with tempfile.TemporaryDirectory() as folder:
        server = subprocess.Popen([*pinned, SERVICES / name, "serve", folder],
                                  env={**os.environ, **env}, stdout=subprocess.DEVNULL,
                                  stderr=subprocess.DEVNULL)
        try:
            run([str(SERVICES / name), "load", folder])
        finally:
            server.terminate()
            _, server.returncode, usage = os.wait4(server.pid, 0)
    return float(usage.ru_utime + usage.ru_stime)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__,
                                     formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("part", choices=["past", "endurance", "kills", "cost"])
    parser.add_argument("--build", type=Path, default=SOURCE / "build")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--services", nargs="*", default=["postgres", "redis", "puma", "gunicorn"])
    parser.add_argument("--workloads", nargs="*", default=sorted(os.listdir(WORKLOADS)))
    parser.add_argument("--program", action="append", default=[])
    parser.add_argument("--events", type=int, default=5_000_000_000)
    parser.add_argument("--threads", type=int, default=2, help="0: the program never has a second")
    parser.add_argument("--pause-ms", type=int, default=2, help="after some 10,000 events")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        os.chmod(scratch, 0o755)
        bench = Bench(arguments.rounds, [WORKLOADS / name for name in arguments.workloads],
                      arguments.build.resolve(), Path(scratch), arguments.services,
                      arguments.program, arguments.events, arguments.threads, arguments.pause_ms)
        return 0 if getattr(bench, arguments.part)() else 1


if __name__ == "__main__":
    sys.exit(main())
