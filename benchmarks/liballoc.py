#!/usr/bin/env python3
"""Measures liballoc against its targets, and prints Markdown. The status is 1 if it misses one.

  replay        time, peak RSS and p99.9 of malloc with first touch, replaying the workloads
  small-pages   replay time with transparent huge pages off for all
  live          wall time and peak RSS of the workloads themselves
  programs      the same for other kinds of program, and the RSS of tiny ones
  instructions  for a small malloc and its free, by callgrind
  threads       producers and consumers, blocks handed between short threads, and churn
  buffers       5 to 25 MiB, allocated, filled and freed at random

Rounds are interleaved in random order, and figures are medians. Run nothing else meanwhile.
"""
import argparse
import json
import os
import random
import re
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from measuring import MIB, SOURCE, WORKLOADS, run

PROGRAMS = SOURCE / "benchmarks" / "programs"
PACKAGED = {"glibc": "libc.so.6", "jemalloc": "libjemalloc.so.2", "mimalloc": "libmimalloc.so.2",
            "tcmalloc": "libtcmalloc_minimal.so.4"}
HUGE_PAGE_SETTINGS = {"glibc": "GLIBC_TUNABLES=glibc.malloc.hugetlb=1",
                      "jemalloc": "MALLOC_CONF=thp:always", "mimalloc": "MIMALLOC_LARGE_OS_PAGES=1"}

Json = dict[str, Any]
Figures = dict[str, dict[str, float]]  # by row, then by allocator


def output_of(*command: str | Path, preload: str = "") -> str:
    """The loader only warns of a library that it cannot preload, so that is checked too."""
    done = subprocess.run(command, env={**os.environ, "LD_PRELOAD": preload}, text=True,
                          stdin=subprocess.DEVNULL, capture_output=True)
    if done.returncode or "cannot be preloaded" in done.stderr:
        sys.exit(f"{command[0]} failed:\n{done.stderr}")
    return done.stdout


def tail_with_touch(row: Json) -> float:
    """Of malloc, or of realloc for a program that allocates through that, as Lua does."""
    calls = row["latency_touch_ns"]
    return float(calls["malloc" if calls["malloc"]["count"] >= 1000 else "realloc"]["p999"])


def mean_ratio(figures: Figures, name: str, base: str) -> float:
    return statistics.geometric_mean(row[name] / row[base] for row in figures.values())


def print_table(title: str, unit: str, figures: Figures) -> None:
    """The first allocator's figures, and the others' as ratios to those."""
    base, *others = next(iter(figures.values()))
    print(f"\n## {title}\n\n| | {base}, {unit} | {' | '.join(others)} |")
    print("|---|" + "--:|" * (1 + len(others)))
    for label, row in figures.items():
        ratios = " | ".join(f"{row[name] / row[base]:.2f}" for name in others)
        print(f"| {label} | {row[base]:.1f} | {ratios} |")
    if len(figures) > 1:
        means = " | ".join(f"**{mean_ratio(figures, name, base):.2f}**" for name in others)
        print(f"| **geometric mean** | | {means} |")
    sys.stdout.flush()


@dataclass
class Bench:
    build: Path
    kept: Path
    scratch: Path
    rounds: int
    peers: dict[str, str]
    verdicts: list[tuple[str, float, float]] = field(default_factory=list)

    def libraries(self) -> dict[str, str]:
        return {**PACKAGED, **self.peers, "liballoc": str(self.build / "liballoc" / "liballoc.so")}

    def judge(self, what: str, figure: float, most: float) -> None:
        self.verdicts.append((what, figure, most))

    def judge_against_best(self, what: str, figures: Figures, names: list[str],
                           most: float) -> None:
        best = max(names, key=lambda name: mean_ratio(figures, "liballoc", name))
        self.judge(f"{what}, over {best}'s", mean_ratio(figures, "liballoc", best), most)

    def interleave(self, measure: Callable[[str], list[float]]) -> list[dict[str, float]]:
        """The median of each figure that `measure` gives for a library, by allocator."""
        libraries = self.libraries()
        samples: dict[str, list[list[float]]] = {name: [] for name in libraries}
        for _ in range(self.rounds):
            for name in random.sample(list(libraries), len(libraries)):
                samples[name].append(measure(libraries[name]))
        return [{name: statistics.median(one[index] for one in samples[name]) for name in samples}
                for index in range(len(samples["glibc"][0]))]

    def compare(self, folder: Path, *options: str) -> Callable[[Callable[[Json], Any]], Figures]:
        heapreplay = self.build / "heapreplay"
        traces = [self.kept / f"{path.name}.hrt" for path in sorted(WORKLOADS.iterdir())]
        missing = [trace.stem for trace in traces if not trace.exists()]
        if missing:
            output_of(SOURCE / "traces" / "record", heapreplay, self.kept, *missing)
        entries = [*PACKAGED, *(f"{name}={path}" for name, path in self.peers.items()), "liballoc"]
        output_of(heapreplay, "compare", "--no-report", "-o", folder, "-n", str(self.rounds),
                  *(f"--allocator={entry}" for entry in entries), *options, *traces)
        results = json.loads((folder / "results.json").read_text())
        return lambda figure: {
            trace["name"]: {row["name"]: figure(row) for row in trace["allocators"]}
            for trace in results["traces"]}

    def judge_replay_time(self, title: str, times: Figures) -> None:
        print_table(title, "ns an event", times)
        others = [name for name in next(iter(times.values())) if name != "liballoc"]
        self.judge_against_best(title, times, others, 1)

    def replay(self) -> None:
        figures = self.compare(self.kept, *(
            option for name, setting in HUGE_PAGE_SETTINGS.items()
            for option in [f"--allocator={name}-huge={name}", f"--env={name}-huge:{setting}"]))
        self.judge_replay_time("Replay time", figures(lambda row: row["ns_per_event"]["median"]))
        peaks = figures(lambda row: row["peak_rss_bytes"] / MIB)
        print_table("Replay peak RSS", "MiB", peaks)
        self.judge_against_best("Replay peak RSS", peaks, ["glibc"], 1)
        self.judge("Replay peak RSS, over glibc's, on the worst workload",
                   max(row["liballoc"] / row["glibc"] for row in peaks.values()), 1.1)
        tails = figures(tail_with_touch)
        print_table("p99.9 of malloc with first touch", "ns", tails)
        for name in ["mimalloc", "mimalloc-huge", *self.peers]:
            self.judge_against_best("p99.9 of malloc with first touch", tails, [name], 1)

    def small_pages(self) -> None:
        figures = self.compare(self.scratch, "--thp=off", "--passes=speed")
        self.judge_replay_time("Replay time without huge pages",
                               figures(lambda row: row["ns_per_event"]["median"]))

    def time_and_peak(self, *command: str | Path) -> list[dict[str, float]]:
        def measure(library: str) -> list[float]:
            # Through time(1), as a child of this script would inherit its peak RSS.
            peak = self.scratch / "peak"
            one = run(["time", "-f%M", f"-o{peak}", "env", f"LD_PRELOAD={library}",
                       *map(str, command)])
            return [one.seconds * 1000, int(peak.read_text()) / 1024]
        return self.interleave(measure)

    def run_live(self, title: str, folder: Path) -> tuple[Figures, Figures]:
        times: Figures = {}
        peaks: Figures = {}
        for program in sorted(folder.iterdir()):
            times[program.name], peaks[program.name] = self.time_and_peak(program)
        print_table(f"{title}: wall time", "ms", times)
        print_table(f"{title}: peak RSS", "MiB", peaks)
        return times, peaks

    def live(self) -> None:
        times, peaks = self.run_live("Live workloads", WORKLOADS)
        self.judge_against_best("Live wall time", times, list(PACKAGED), 0.95)
        self.judge_against_best("Live peak RSS", peaks, ["glibc"], 1)

    def programs(self) -> None:
        self.run_live("Other programs", PROGRAMS)
        peaks = {" ".join(command): self.time_and_peak(*command)[1]
                 for command in [["ls", "-l", "/usr/bin"], ["perl", "-e", "1"], ["jq", "-n", "1"]]}
        print_table("Tiny programs: peak RSS", "MiB", peaks)
        self.judge("A tiny program's peak RSS, MiB above glibc's, in the worst case",
                   max(row["liballoc"] - row["glibc"] for row in peaks.values()), 1)

    def instructions(self) -> None:
        def count(library: str, pairs: int) -> int:
            """Outside the benchmark's own code."""
            profile = self.scratch / "callgrind"
            output_of("valgrind", "--tool=callgrind", "--compress-strings=no", "--compress-pos=no",
                      f"--callgrind-out-file={profile}", self.build / "benchmarks" / "patterns",
                      "small-pairs", "1", str(pairs), preload=library)
            text = re.sub(r"^calls=.*\n.*\n", "", profile.read_text(), flags=re.M)
            return sum(int(cost) for part in text.split("\nob=")
                       if not part.split("\n")[0].endswith("patterns")
                       for cost in re.findall(r"^\d+ (\d+)$", part, flags=re.M))
        # The difference between two runs leaves start-up out.
        pairs = 200_000
        counts = {"malloc and free": {
            name: (count(library, 2 * pairs) - count(library, pairs)) / pairs
            for name, library in self.libraries().items()}}
        print_table("Instructions for a small block", "instructions", counts)
        self.judge_against_best("Instructions", counts, ["mimalloc", *self.peers], 1)

    def pattern(self, name: str, threads: int, calls: int) -> dict[str, float]:
        command = [str(self.build / "benchmarks" / "patterns"), name, str(threads), str(calls)]
        return self.interleave(
            lambda library: [1000 * float(output_of(*command, preload=library))])[0]

    def threads(self) -> None:
        for kind in ["producer-consumer", "hand-off", "churn"]:
            calls = 12_000_000 if kind == "churn" else 3_000_000
            times = {f"{sizes} sizes, {threads} threads":
                     self.pattern(f"{kind}-{sizes}", threads, calls)
                     for sizes in ["small", "mixed"] for threads in [2, 8, 64]}
            print_table(f"Threads: {kind}", "ms", times)
            for name in ["mimalloc", *self.peers]:
                self.judge(f"Time for {kind}, over {name}'s, in the worst case",
                           max(row["liballoc"] / row[name] for row in times.values()), 1.1)

    def buffers(self) -> None:
        times = {"5 to 25 MiB": self.pattern("large-buffers", 1, 200)}
        print_table("Large buffers", "ms", times)
        self.judge_against_best("Time for large buffers", times, ["glibc"], 1)


PARTS = {"replay": Bench.replay, "small-pages": Bench.small_pages, "live": Bench.live,
         "programs": Bench.programs, "instructions": Bench.instructions, "threads": Bench.threads,
         "buffers": Bench.buffers}


def parse_peer(text: str) -> tuple[str, str]:
    name, _, path = text.partition("=")
    if not os.path.isfile(path):
        raise argparse.ArgumentTypeError(f"expected NAME=LIB.so, and '{path}' is no file")
    return name, os.path.abspath(path)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__,
                                     formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--build", type=Path, default=SOURCE / "build")
    parser.add_argument("--keep", type=Path, metavar="FOLDER",
                        help="keep the traces here, and the replay part's results.json")
    parser.add_argument("-n", "--rounds", type=int, default=7)
    parser.add_argument("-a", dest="peers", metavar="NAME=LIB.so", type=parse_peer, default=[],
                        action="append", help="a further allocator to beat")
    parser.add_argument("--part", choices=PARTS, action="append", help="default: all")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(options.build.resolve(), options.keep or Path(scratch), Path(scratch),
                      options.rounds, dict(options.peers))
        for library in bench.libraries().values():
            output_of("true", preload=library)
        print(f"# liballoc against its targets\n\nMedians of {bench.rounds} interleaved rounds. "
              "Columns after glibc's are ratios to it; lower is better.")
        for part in options.part or PARTS:
            PARTS[part](bench)
    print("\n## Targets\n\n| liballoc's | Measured | At most | |\n|---|--:|--:|---|")
    for what, figure, most in bench.verdicts:
        print(f"| {what} | {figure:.3f} | {most:.2f} | {'met' if figure <= most else 'missed'} |")
    return any(figure > most for _, figure, most in bench.verdicts)


if __name__ == "__main__":
    sys.exit(main())
