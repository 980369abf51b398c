#!/usr/bin/env python3
"""Runs the workloads under liballoc-debug.so. LIBALLOC_CONF is passed on.

  reports  what it says of each; fails on a changed output, and on any report but of leaks
  cost     wall time and peak RSS as ratios to glibc's; rounds are interleaved, times are medians
"""
import argparse
import os
import re
import subprocess
import sys
from pathlib import Path

from measuring import SOURCE, WORKLOADS, Rounds, run

LEAK_TOTAL = re.compile(r"^liballoc: (leaked .*)", re.MULTILINE)
OTHER_REPORT = re.compile(r"^liballoc: (?!leak|other threads)", re.MULTILINE)


def show_reports(workload: Path, preload: dict[str, str]) -> None:
    alone = subprocess.run([workload], capture_output=True, check=True)
    debugged = subprocess.run([workload], capture_output=True, env={**os.environ, **preload})
    said = debugged.stderr.decode(errors="replace")
    if debugged.returncode or debugged.stdout != alone.stdout or OTHER_REPORT.search(said):
        sys.exit(f"{said}{workload.name} does not run as it does alone")
    print(f"{workload.name:18}{'; '.join(LEAK_TOTAL.findall(said)) or 'nothing'}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__,
                                     formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--build", type=Path, default=SOURCE / "build")
    parser.add_argument("-n", "--rounds", type=int, default=3)
    parser.add_argument("what", choices=["reports", "cost"])
    parser.add_argument("names", nargs="*", help="workloads; default: all")
    options = parser.parse_args()
    library = (options.build / "liballoc" / "liballoc-debug.so").resolve(strict=True)
    preload = {"LD_PRELOAD": str(library)}
    workloads = [WORKLOADS / name for name in options.names] or sorted(WORKLOADS.iterdir())
    if options.what == "reports":
        for workload in workloads:
            show_reports(workload, preload)
        return
    bench = Rounds(options.rounds, workloads)

    def row(workload: Path) -> list[float]:
        glibc, debug = bench.medians(lambda: run([str(workload)]),
                                     lambda: run([str(workload)], preload))
        return [glibc.seconds, debug.seconds / glibc.seconds, debug.peak_bytes / glibc.peak_bytes]

    bench.table(["glibc s", "time", "peak RSS"], row)


if __name__ == "__main__":
    main()
