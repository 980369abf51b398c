#!/usr/bin/env python3
"""Measures liballoc against its targets, and prints Markdown. The status is 1 if it misses one.

  services  peak and settled memory, and CPU time, of the servers in traces/services
  shapes    settled memory of five heap shapes, and small heaps
  threads   producers and consumers, blocks handed between short threads, and churn
  programs  wall time and peak RSS of 18 programs, back to back and after a rest
  replay    time, peak RSS and stalls in their replays, warm and cold
  drift     an hour of drifting load; only if it is asked for

Rounds are interleaved in random order, and figures are medians. Run nothing else meanwhile.
Those marked † had no part in liballoc's tuning: keep it so, with `--half tuned`.
"""
import argparse
import json
import os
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

import live_service
from measuring import MIB, SOURCE, WORKLOADS, run
from scoreboard import Figures, Scoreboard, best_overall, interleave, over_each_best

PROGRAMS = sorted(WORKLOADS.iterdir()) + sorted((SOURCE / "benchmarks" / "programs").iterdir())
SERVICES = sorted((SOURCE / "traces" / "services").iterdir())
HELD_OUT = {"apache", "mariadb", "node", "starman", "varnish", "awk-index", "compiler", "cppcheck",
            "git-grep", "image-filter", "redis-load", "ruby-markup", "tcl-ledger", "xslt-report"}
PACKAGED = {"glibc": "libc.so.6", "jemalloc": "libjemalloc.so.2", "mimalloc": "libmimalloc.so.2",
            "tcmalloc": "libtcmalloc_minimal.so.4"}
HUGE_PAGE_SETTINGS = {"jemalloc": "MALLOC_CONF=thp:always", "mimalloc": "MIMALLOC_LARGE_OS_PAGES=1"}
REST_SECONDS = 2.5

Json = dict[str, Any]


def output_of(*command: str | Path, preload: str = "", **variables: str) -> str:
    """The loader only warns of a library that it cannot preload, so that is checked too."""
    done = subprocess.run(command, env={**os.environ, "LD_PRELOAD": preload, **variables},
                          text=True, errors="replace", stdin=subprocess.DEVNULL,
                          capture_output=True)
    if done.returncode or "cannot be preloaded" in done.stderr:
        sys.exit(f"{command[0]} failed:\n{done.stderr}")
    return done.stdout


def stalls(row: Json) -> float:
    """Allocations with their first touch, and frees, that took over 1 ms."""
    calls = {**row["latency_touch_ns"], "free": row["latency_ns"]["free"]}
    return float(sum(latency.get("over_1ms", 0) for latency in calls.values()))


@dataclass
class Bench:
    build: Path
    kept: Path
    scratch: Path
    rounds: int
    service_rounds: int
    long_rounds: int
    half: str | None
    peers: dict[str, str]
    board: Scoreboard

    @property
    def liballoc(self) -> str:
        return str(self.build / "liballoc" / "liballoc.so")

    def libraries(self, *names: str) -> dict[str, str]:
        known = {**PACKAGED, **self.peers}
        return {**{name: known[name] for name in names}, "liballoc": self.liballoc}

    def chosen(self, paths: list[Path]) -> list[Path]:
        return [path for path in paths
                if self.half in (None, "held-out" if path.name in HELD_OUT else "tuned")]

    def services(self) -> None:
        rows = {script.name: interleave(self.libraries(*PACKAGED), self.service_rounds,
                                        partial(live_service.measure, script))
                for script in self.chosen(SERVICES)}
        (self.kept / "live-services.json").write_text(json.dumps({
            service: {name: {"peak": peak[name] * MIB, "settled": settled[name] * MIB}
                      for name in peak} for service, (peak, settled, _) in rows.items()}))
        for index, (what, unit, most) in enumerate([("peak", "MiB", 0.9), ("settled", "MiB", 0.7)]):
            figures = {name: row[index] for name, row in rows.items()}
            self.board.table(f"Services: {what} memory, {unit}", figures)
            title = f"Services, {what}, over each one's best packaged peer"
            self.board.judge_mean(title, over_each_best(figures, PACKAGED), most)
            self.board.judge_worst(title, over_each_best(figures, PACKAGED), 1.1)
        times = {name: row[2] for name, row in rows.items()}
        self.board.table("Services: the server's CPU time, s", times)
        fastest = best_overall(times, PACKAGED)[0]
        self.board.judge_mean(f"Services, CPU time, over {fastest}'s",
                              over_each_best(times, [fastest]), 1)
        self.board.judge_mean("The same over each one's fastest",
                              over_each_best(times, PACKAGED), 1)

    def shapes(self) -> None:
        def resident(shape: str, ending: str, library: str, **variables: str) -> float:
            return float(output_of(self.build / "benchmarks" / "shapes", shape, ending,
                                   preload=library, **variables).split()[1])

        def large(shape: str) -> dict[str, float]:
            return {"glibc": resident(shape, "quiet", ""),
                    "trimmed": resident(shape, "trim", "", MALLOC_ARENA_MAX="1"),
                    "liballoc": resident(shape, "quiet", self.liballoc),
                    "with no call": resident(shape, "silent", self.liballoc)}

        figures = {shape: large(shape) for shape in ["burst", "turns", "cache", "ratchet", "pool"]}
        self.board.table("Heap shapes: settled MiB; trimmed is glibc with one arena after "
                         "`malloc_trim`", figures)
        self.board.judge_mean("Heap shapes, settled, over trimmed glibc",
                              over_each_best(figures, ["trimmed"]), 1.15)
        self.board.judge_mean("The same after 2 s with no call", {
            shape: row["with no call"] / row["trimmed"] for shape, row in figures.items()}, 1.15)

        heaps = [f"{mib}/{threads}" for mib in [1, 3, 10] for threads in [1, 4, 8]]
        with ThreadPoolExecutor(len(heaps)) as pool:  # they sleep nearly all the time
            small = dict(zip(heaps, pool.map(lambda heap: interleave(
                self.libraries("glibc"), self.long_rounds,
                lambda library: [resident(heap, "silent", library)])[0], heaps)))
        self.board.table("Small heaps, as MiB/threads: RSS in MiB", small)
        self.board.judge_worst("Small heaps, excess over glibc, as a part of 0.5 MiB or 5%", {
            heap: (row["liballoc"] - row["glibc"]) / max(0.5, row["glibc"] / 20)
            for heap, row in small.items()}, 1)

    def threads(self) -> None:
        def milliseconds(name: str, threads: int, library: str) -> list[float]:
            calls = (12 if name.startswith("churn") else 3) * 1_000_000
            return [1000 * float(output_of(self.build / "benchmarks" / "patterns", name,
                                           str(threads), str(calls), preload=library))]

        rivals = ["tcmalloc", *(self.peers or ["mimalloc"])]
        times = {
            f"{kind} to {largest}, {threads} threads":
            interleave(self.libraries(*rivals), self.rounds,
                       partial(milliseconds, f"{kind}-{sizes}", threads))[0]
            for kind in ["producer-consumer", "hand-off", "churn"]
            for sizes, largest in [("small", "256 B"), ("mixed", "1 KiB"), ("large", "16 KiB")]
            for threads in [2, 16, 64]}
        self.board.table("Threaded patterns: ms", times)
        title = f"Threaded patterns, over each one's best of {', '.join(rivals)}"
        self.board.judge_mean(title, over_each_best(times, rivals), 0.95)
        self.board.judge_worst(title, over_each_best(times, rivals), 1.2)

    def run_programs(self, peers: list[str], rounds: int, rest: float) -> list[Figures]:
        def measure(program: Path, library: str) -> list[float]:
            # Through time(1), as a child of this script would inherit its peak RSS.
            peak = self.scratch / "peak"
            time.sleep(rest)
            one = run(["time", "-f%M", f"-o{peak}", "env", f"LD_PRELOAD={library}", str(program)])
            return [one.seconds * 1000, int(peak.read_text()) / 1024]

        rows = {program.name: interleave(self.libraries(*peers), rounds, partial(measure, program))
                for program in self.chosen(PROGRAMS)}
        return [{name: row[index] for name, row in rows.items()} for index in range(2)]

    def judge_peaks(self, title: str, peaks: Figures) -> None:
        self.board.table(f"{title}, MiB", peaks)
        self.board.judge_mean(f"{title}, over glibc's", over_each_best(peaks, ["glibc"]), 0.98)
        self.board.judge_worst(f"{title}, over glibc's", over_each_best(peaks, ["glibc"]), 1.05)

    def judge_times(self, title: str, unit: str, times: Figures, most: float) -> list[str]:
        """Returns the peers, fastest first."""
        self.board.table(f"{title}, {unit}", times)
        peers = best_overall(times, set(next(iter(times.values()))) - {"liballoc"})
        self.board.judge_mean(f"{title}, over {peers[0]}'s", over_each_best(times, peers[:1]), most)
        return peers

    def programs(self) -> None:
        times, peaks = self.run_programs(list(PACKAGED), self.rounds, 0)
        peers = self.judge_times("Programs back to back: wall time", "ms", times, 0.95)
        self.judge_peaks("Programs: peak RSS", peaks)
        times, _ = self.run_programs(sorted({"glibc", peers[0]}), self.long_rounds, REST_SECONDS)
        self.judge_times("Programs after a rest: wall time", "ms", times, 0.97)
        self.board.judge_worst("The same over glibc's", over_each_best(times, ["glibc"]), 1.02)

    def compare(self, folder: Path, programs: list[Path], names: list[str],
                *options: str) -> Callable[[Callable[[Json], float]], Figures]:
        heapreplay = self.build / "heapreplay"
        traces = {program: self.kept / f"{program.name}.hrt" for program in programs}
        for program, trace in traces.items():
            if not trace.exists():
                output_of("env", "-C", program.parent, heapreplay, "record", "-o", trace, "--",
                          f"./{program.name}")
        entries = []
        for name in [*names, "liballoc"]:
            base = name.removesuffix("-huge")
            entries += ["-a", f"{name}={self.peers.get(name, base)}"]
            entries += ["-e", f"{name}:{HUGE_PAGE_SETTINGS[base]}"] if name != base else []
        output_of(heapreplay, "compare", "--no-report", "-o", folder, *entries, *options,
                  *traces.values())
        results = json.loads((folder / "results.json").read_text())
        return lambda figure: {
            trace["name"]: {row["name"]: figure(row) for row in trace["allocators"]}
            for trace in results["traces"]}

    def replay(self) -> None:
        def nanoseconds(row: Json) -> float:
            return float(row["ns_per_event"]["median"])

        rivals = ["tcmalloc", *(f"{name}-huge" for name in HUGE_PAGE_SETTINGS), *self.peers]
        programs = self.chosen(PROGRAMS)
        warm = self.compare(self.kept, programs, ["glibc", *rivals], "--passes=speed,memory",
                            "--memory-rounds=1", f"--rounds={self.rounds}")
        peers = self.judge_times("Warm replay: time", "ns an event", warm(nanoseconds), 1)
        self.judge_peaks("Replay: peak RSS", warm(lambda row: int(row["peak_rss_bytes"]) / MIB))
        # Each run rests first, so this takes only one half.
        programs = [program for program in programs if program.name in HELD_OUT] or programs
        cold = self.compare(self.scratch, programs, sorted({"glibc", peers[0]}), "--cold",
                            "--passes=speed,latency", f"--rounds={self.long_rounds}")
        self.judge_times("Cold replay: time", "ns an event", cold(nanoseconds), 1)
        counts = cold(stalls)
        self.board.table("Cold replay: calls over 1 ms, with first touch", counts)
        total = {name: sum(row[name] for row in counts.values()) for name in ["glibc", "liballoc"]}
        self.board.judge("Calls over 1 ms, cold, against glibc's",
                         total["liballoc"], total["glibc"])

    def drift(self) -> None:
        def ratios(library: str) -> list[float]:
            lines = output_of(self.build / "benchmarks" / "drift", "60", preload=library)
            minutes = [[float(word) for word in line.split()] for line in lines.splitlines()]
            return [minutes[end - 1][3] for end in range(10, 61, 10)]

        libraries = self.libraries("glibc")
        with ThreadPoolExecutor(len(libraries)) as pool:
            rows = dict(zip(libraries, pool.map(ratios, libraries.values())))
        self.board.table("Drifting load: memory over live bytes", {
            f"minute {10 * (index + 1)}": {name: row[index] for name, row in rows.items()}
            for index in range(6)})
        self.board.judge("That after an hour, over that after ten minutes",
                         rows["liballoc"][-1] / rows["liballoc"][0], 1)


PARTS = {"services": Bench.services, "shapes": Bench.shapes, "threads": Bench.threads,
         "programs": Bench.programs, "replay": Bench.replay, "drift": Bench.drift}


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
                        help="keep the traces here, the warm replay's results.json, and "
                             "live-services.json for `services.py --live`")
    parser.add_argument("-n", "--rounds", type=int, default=5)
    parser.add_argument("--long-rounds", type=int,
                        help="for what has to rest; default: 3 for services, and 2 for small heaps "
                             "and cold runs")
    parser.add_argument("--service-rounds", type=int, help="for the services alone")
    parser.add_argument("--half", choices=["tuned", "held-out"])
    parser.add_argument("-a", dest="peers", metavar="NAME=LIB.so", type=parse_peer, default=[],
                        action="append", help="a further peer for threads and replay")
    parser.add_argument("--part", choices=PARTS, action="append", help="default: all but drift")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        kept = (options.keep or Path(scratch)).resolve()
        kept.mkdir(parents=True, exist_ok=True)
        bench = Bench(options.build.resolve(), kept, Path(scratch), options.rounds,
                      options.service_rounds or options.long_rounds or 3, options.long_rounds or 2,
                      options.half, dict(options.peers), Scoreboard(HELD_OUT))
        for library in bench.libraries(*PACKAGED, *bench.peers).values():
            output_of("true", preload=library)
        print(f"# liballoc against its targets\n\nMedians of {bench.rounds} interleaved rounds; of "
              f"{bench.service_rounds} for services, and {bench.long_rounds} for small heaps and "
              "cold runs. Means are geometric. † had no part in liballoc's tuning.")
        for part in options.part or [name for name in PARTS if name != "drift"]:
            PARTS[part](bench)
    bench.board.print_verdicts()
    return bench.board.has_miss


if __name__ == "__main__":
    sys.exit(main())
