#!/usr/bin/env python3
"""Measures how far the replayer's figures can be trusted. The status is 1 if a target is missed.

  accuracy  replay's predictions against live runs of the workloads, as a Markdown table
  ties      how often glibc is called lower or higher than itself, at both paces
  processes time against the number of processes: compiler runs, and forked workers
  overhead  the harness's own time for an event, on one thread and with touching off
  scale     time and memory for 100 million events against 10 million
  threads   the replayed peak of live bytes with 20,000 short threads, or for the given traces
"""
import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from measuring import MIB, SOURCE, WORKLOADS, judge

PREDICTED = ["jemalloc", "mimalloc"]

Json = dict[str, Any]


@dataclass
class Comparison:
    trace: Json
    seconds: float
    peak_bytes: int  # of heapreplay or any of its workers


@dataclass
class Bench:
    heapreplay: Path
    folder: Path
    names: list[str]
    options: list[str]

    def run(self, *arguments: str | Path) -> str:
        done = subprocess.run([self.heapreplay, *arguments], stdin=subprocess.DEVNULL,
                              capture_output=True, text=True)
        if done.returncode:
            sys.exit(done.stderr)
        return done.stdout

    def compare(self, *arguments: str | Path) -> Comparison:
        start = time.perf_counter()
        child = subprocess.Popen([self.heapreplay, "compare", "--no-report", "-o", self.folder,
                                  *self.options, *arguments], stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(child.pid, 0)
        seconds = time.perf_counter() - start
        child.returncode = status
        if status:
            sys.exit("compare failed")
        results = json.loads((self.folder / "results.json").read_text())
        return Comparison(results["traces"][0], seconds, usage.ru_maxrss * 1024)

    def synth(self, pattern: str, *settings: str) -> Path:
        path = self.folder / f"{'-'.join([pattern, *settings])}.hrt"
        if not path.exists():
            self.run("synth", pattern, *settings, "-o", path)
        return path

    def workloads(self, *usual: str) -> list[str]:
        return self.names or list(usual) or sorted(path.name for path in WORKLOADS.iterdir())

    def record(self, workload: str) -> Path:
        path = self.folder / f"{workload}.hrt"
        if not path.exists():
            self.run("record", "-o", path, "--", WORKLOADS / workload)
        return path

    def validate(self, workload: str) -> Json:
        path = self.folder / f"{workload}.json"
        if not path.exists():
            allocators = [f"--allocator={name}" for name in ["glibc", "liballoc", *PREDICTED]]
            path.write_text(self.run("validate", "--json", *allocators, *self.options, "--",
                                     WORKLOADS / workload))
        validation: Json = json.loads(path.read_text())
        return validation


def describe_miss(pair: Json) -> str:
    loser, = (name for name in pair["names"] if name != pair["faster_live"])
    called = "the other way" if pair["faster_in_replay"] else pair["replayed_verdict"]
    return f"{pair['faster_live']} beat {loser}; replay: {called}"


def accuracy(bench: Bench) -> bool:
    print("| Workload | Threads | glibc, live MiB | "
          + "".join(f"{name}: predicted, live, error | " for name in PREDICTED)
          + "Winners named | Misses |\n|---|--:|--:|" + "--:|" * len(PREDICTED) + "--:|---|")
    errors: list[float] = []
    one_thread_errors = [0.0]
    decided: list[Json] = []
    for workload in bench.workloads():
        validation = bench.validate(workload)
        rows = {row["name"]: row for row in validation["allocators"]}
        cells = [workload, str(validation["threads"]),
                 f"{rows['glibc']['live_rss_bytes'] / MIB:.1f}"]
        for row in (rows[name] for name in PREDICTED):
            cells.append(f"{row['predicted_rss_bytes'] / MIB:.1f}, "
                         f"{row['live_rss_bytes'] / MIB:.1f}, {row['rss_error']:+.1%}")
            errors.append(abs(row["rss_error"]))
            if validation["threads"] == 1:
                one_thread_errors.append(errors[-1])
        pairs = [pair for pair in validation["pairs"] if pair["faster_live"]]
        misses = [pair for pair in pairs if pair["faster_in_replay"] != pair["faster_live"]]
        decided += pairs
        cells += [f"{len(pairs) - len(misses)} of {len(pairs)}",
                  "; ".join(map(describe_miss, misses))]
        print("| " + " | ".join(cells) + " |", flush=True)
    named = sum(pair["faster_in_replay"] == pair["faster_live"] for pair in decided)
    print()
    return all([
        judge(f"median error in RSS: {statistics.median(errors):.1%}", "3%",
              statistics.median(errors) <= 0.03),
        judge(f"largest with one thread: {max(one_thread_errors):.1%}", "5%",
              max(one_thread_errors) <= 0.05),
        judge(f"winners named: {named} of {len(decided)}", "80%",
              named >= 0.8 * len(decided) > 0),
    ])


def ties(bench: Bench) -> bool:
    traces = [bench.record(name) for name in bench.workloads("z3-queens")]
    is_met = True
    for pace in ("full", "recorded"):
        wrong = undecided = 0
        for attempt in range(20):
            _, again = bench.compare("-a", "glibc", "-a", "again=glibc", "--passes", "speed,memory",
                                     "--pace", pace, traces[attempt % len(traces)]
                                     ).trace["allocators"]
            verdicts = {ratio["verdict"] for figures in (again, again["total"])
                        for key, ratio in figures.items() if key.endswith("_ratio")}
            wrong += bool(verdicts & {"lower", "higher"})
            undecided += "undecided" in verdicts
        is_met &= judge(f"at {pace} pace, lower or higher in any figure: {wrong} of 20; undecided "
                        f"in some: {undecided}", "1", wrong <= 1)
    return is_met


def build_command(bench: Bench, count: int) -> list[str | Path]:
    (bench.folder / "unit.c").write_text("int twice(int x) { return 2 * x; }\n")
    (bench.folder / "Makefile").write_text(
        "all: $(shell seq $(COUNT))\n%:: ; @cc -S -o /dev/null unit.c\nMakefile: ;\n")
    return ["make", "-s", "-j2", "-C", bench.folder, f"COUNT={count}"]


def server_command(bench: Bench, count: int) -> list[str | Path]:
    return ["perl", "-e", """my %table = map { $_ => "x" x 200 } 1 .. 20000;
        pipe my $gate, my $opener;
        for (1 .. shift) {
            next if fork;
            close $opener;
            my @rows = map { $table{$_} . $_ } 1 .. 2000;
            <$gate>;
            POSIX::_exit(0);
        }
        close $opener;
        1 while wait > 0;""", "-MPOSIX", str(count)]


def processes(bench: Bench) -> bool:
    is_met = True
    for name, command, most in (("compiler runs", build_command, 1000),
                                ("workers", server_command, 500)):
        costs = []
        for count in (most // 4, most):
            path = bench.folder / f"{command.__name__}-{count}.hrt"
            if not path.exists():
                bench.run("record", "-o", path, "--", *command(bench, count))
            run = bench.compare("-a", "glibc", "-n", "1", "--max-quiet", "0", path)
            events = run.trace["total"]["events"]
            costs.append(run.seconds / events)
            print(f"{count} {name}: {run.trace['coverage']['replayed_processes']} processes, "
                  f"{events:,} events, {run.seconds:.1f} s", flush=True)
        is_met &= judge(f"time an event, with four times the {name}: {costs[1] / costs[0]:.2f}x",
                        "1.25", costs[1] <= 1.25 * costs[0])
    return is_met


def overhead(bench: Bench) -> bool:
    floors = []
    rounds = [] if bench.options else ["-n", "25"]
    for workload in bench.workloads():
        trace = bench.compare("-a", "glibc", "--passes", "speed", "--touch", "none",
                              "--one-thread", *rounds, bench.record(workload)).trace
        floors.append(trace["null_ns_per_event"]["median"])
        print(f"{workload:18}{floors[-1]:6.2f} ns an event", flush=True)
    return judge(f"most: {max(floors):.2f} ns", "3 ns", max(floors) <= 3)


def scale(bench: Bench) -> bool:
    traces = [bench.synth("small", f"events={events}") for events in (10**7, 10**8)]
    short, long = (bench.compare("-a", "glibc", "-n", "3", trace) for trace in traces)
    heaps = [run.trace["allocators"][0]["peak_rss_bytes"] / MIB for run in (short, long)]
    return all([
        judge(f"time: {short.seconds:.1f} s and {long.seconds:.1f} s, "
              f"{long.seconds / short.seconds:.1f} times", "12",
              long.seconds <= 12 * short.seconds),
        judge(f"memory: {long.peak_bytes / MIB:.0f} MiB", "512 MiB", long.peak_bytes <= 512 * MIB),
        judge(f"glibc's heap: {heaps[0]:.2f} and {heaps[1]:.2f} MiB", "alike",
              abs(heaps[1] - heaps[0]) < 0.25),
    ])


def threads(bench: Bench) -> bool:
    paths = [Path(name) for name in bench.names]
    is_met = True
    for path in paths or [bench.synth("server", "threads=20000", "at_once=8")]:
        trace = bench.compare("--passes", "memory", path).trace
        error = max(abs(row["replayed_peak_live_bytes"] / trace["peak_live_bytes"] - 1)
                    for row in trace["allocators"])
        is_met &= judge(f"{path.name}, {trace['threads']} threads: off by {error:.2%}", "2%",
                        error <= 0.02)
    return is_met


def main() -> None:
    benchmarks = {run.__name__: run
                  for run in (accuracy, ties, processes, overhead, scale, threads)}
    parser = argparse.ArgumentParser(description=__doc__,
                                     formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("benchmark", choices=benchmarks)
    parser.add_argument("names", nargs="*", help="workloads; for threads, traces")
    parser.add_argument("--build", type=Path, default=SOURCE / "build")
    parser.add_argument("--keep", type=Path, metavar="DIR",
                        help="keep traces and validations here, and use those already there")
    parser.add_argument("-n", "--rounds")
    arguments = parser.parse_intermixed_args()
    options = ["-n", arguments.rounds] if arguments.rounds else []
    with tempfile.TemporaryDirectory() as scratch:
        folder = arguments.keep or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        bench = Bench(arguments.build.resolve() / "heapreplay", folder, arguments.names, options)
        sys.exit(0 if benchmarks[arguments.benchmark](bench) else 1)


if __name__ == "__main__":
    main()
