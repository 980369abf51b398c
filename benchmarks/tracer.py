#!/usr/bin/env python3
"""Measures what the tracer and pack cost. Rounds are interleaved, and figures are medians.

  overhead  the workloads' wall time under the tracer, against their own
  stacks    the same with a stack for every allocation, against heaptrack, and against
            heaptrack --raw, which leaves its symbols for later as the tracer does
  threads   what an event costs in a loop of malloc and free, with one busy thread and with two
  pack      bytes an event in the spool and in the trace, and pack's speed and memory
"""
import argparse
import json
import shutil
import subprocess
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from measuring import SOURCE, WORKLOADS, Rounds, Run, print_row, run

PAIRS = 5_000_000


@dataclass
class Bench(Rounds):
    build: Path
    scratch: Path

    def traced(self, command: list[str], stacks: int = 0) -> Run:
        spool = self.scratch / "spool"
        shutil.rmtree(spool, ignore_errors=True)
        return run(command, {"LD_PRELOAD": str(self.build / "tracer" / "libheapreplay-tracer.so"),
                             "HEAPREPLAY_OUTPUT": str(spool),
                             "HEAPREPLAY_STACKS": str(stacks)})

    def under_heaptrack(self, workload: Path, option: str = "") -> Run:
        """heaptrack follows no exec, so the workload's own one is made to start it."""
        start = f"exec heaptrack {option} -o {self.scratch / 'heaptrack'} "
        script = self.scratch / "workload"
        script.write_text(workload.read_text().replace("exec ", start, 1))
        try:
            return run(["sh", str(script)])
        except SystemExit:
            if option:
                raise
            # heaptrack 1.4's interpreter dies on perl-cache. Leaving it out only favours heaptrack.
            return self.under_heaptrack(workload, "--raw")

    def overhead(self) -> None:
        def row(workload: Path) -> list[float]:
            command = [str(workload)]
            alone, traced = self.medians(lambda: run(command), lambda: self.traced(command))
            return [alone.seconds, traced.seconds, traced.seconds / alone.seconds]
        self.table(["alone s", "traced s", "ratio"], row)

    def stacks(self) -> None:
        def row(workload: Path) -> list[float]:
            command = [str(workload)]
            alone, traced, heaptrack, raw = (one.seconds for one in self.medians(
                lambda: run(command), lambda: self.traced(command, stacks=1),
                lambda: self.under_heaptrack(workload),
                lambda: self.under_heaptrack(workload, "--raw")))
            return [traced / alone, heaptrack / alone, traced / heaptrack, traced / raw]
        self.table(["stacks", "heaptrack", "ratio", "to --raw"], row)

    def threads(self) -> None:
        subject = self.build / "tests" / "tracer" / "subjects" / "subject"
        ways: list[Callable[[], Run]] = []
        for count in range(3):
            command = [str(subject), "busy", str(count), str(PAIRS)]
            ways += [partial(run, command), partial(self.traced, command)]
        runs = self.medians(*ways)
        print_row("ns an event", "wall alone", "traced", "CPU alone", "traced")
        for count, name in enumerate(["never threaded", "one busy thread", "two busy threads"]):
            alone, traced = runs[2 * count:2 * count + 2]
            each, together = 1e9 / (2 * PAIRS), 1e9 / (2 * PAIRS * max(count, 1))
            print_row(name, alone.seconds * each, traced.seconds * each,
                      alone.cpu_seconds * together, traced.cpu_seconds * together)

    def pack(self) -> None:
        heapreplay, trace = str(self.build / "heapreplay"), self.scratch / "trace.hrt"
        spool = self.scratch / "spool"

        def row(workload: Path) -> list[float]:
            self.traced([str(workload)])
            [packing] = self.medians(partial(run, [heapreplay, "pack", str(spool), f"-o{trace}"]))
            info = json.loads(subprocess.run([heapreplay, "info", "--json", str(trace)],
                                             capture_output=True, check=True).stdout)
            events = sum(image["events"] for image in info["images"])
            return [sum(file.stat().st_blocks * 512 for file in spool.iterdir()) / events,
                    trace.stat().st_size / events,
                    events / packing.seconds / 1e6,
                    packing.peak_bytes / 2**20]
        self.table(["spool B", "trace B", "M events/s", "peak MiB"], row)


def main() -> None:
    parts = ["overhead", "stacks", "threads", "pack"]
    parser = argparse.ArgumentParser(description=__doc__,
                                     formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--build", type=Path, default=SOURCE / "build")
    parser.add_argument("-n", "--rounds", type=int, default=5)
    parser.add_argument("--part", action="append", choices=parts, help="default: all")
    parser.add_argument("workloads", nargs="*", help="names in traces/workloads; default: all")
    options = parser.parse_args()
    workloads = [WORKLOADS / name for name in options.workloads] or sorted(WORKLOADS.iterdir())
    with tempfile.TemporaryDirectory(prefix="heapreplay-benchmark-") as scratch:
        bench = Bench(options.rounds, workloads, options.build.resolve(), Path(scratch))
        for part in options.part or parts:
            print(f"\n{part}")
            getattr(bench, part)()


if __name__ == "__main__":
    main()
