"""What the benchmarks share: timing a command, interleaved rounds, and a table of workloads."""
import os
import random
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

SOURCE = Path(__file__).resolve().parent.parent
WORKLOADS = SOURCE / "traces" / "workloads"
MIB = 1 << 20


@dataclass
class Run:
    seconds: float
    cpu_seconds: float
    peak_bytes: int


def run(command: list[str], env: dict[str, str] | None = None) -> Run:
    start = time.perf_counter()
    child = subprocess.Popen(command, env={**os.environ, **(env or {})},
                             stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    seconds = time.perf_counter() - start
    child.returncode = os.waitstatus_to_exitcode(status)
    if child.returncode:
        sys.exit(f"{' '.join(command)} ended with {child.returncode}")
    return Run(seconds, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024)


def judge(figure: str, target: str, is_met: bool) -> bool:
    print(f"{figure} (target: {target}){'' if is_met else ': MISSED'}", flush=True)
    return is_met


def print_row(name: str, *figures: float | str) -> None:
    print(f"{name:18}" + "".join(f"{figure:>12}" if isinstance(figure, str) else f"{figure:12.2f}"
                                 for figure in figures), flush=True)


@dataclass
class Rounds:
    rounds: int
    workloads: list[Path]

    def medians(self, *ways: Callable[[], Run]) -> list[Run]:
        samples: list[list[Run]] = [[] for _ in ways]
        for _ in range(self.rounds):
            for index in random.sample(range(len(ways)), len(ways)):
                samples[index].append(ways[index]())
        return [Run(statistics.median(one.seconds for one in runs),
                    statistics.median(one.cpu_seconds for one in runs),
                    max(one.peak_bytes for one in runs)) for runs in samples]

    def table(self, headings: list[str], row: Callable[[Path], list[float]]) -> None:
        print_row("", *headings)
        rows = []
        for workload in self.workloads:
            rows.append(row(workload))
            print_row(workload.name, *rows[-1])
        print_row("geometric mean", *map(statistics.geometric_mean, zip(*rows)))
