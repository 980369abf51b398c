#!/usr/bin/env python3
"""Sets the replayed memory of the services beside their live memory, as a Markdown table.

Replay knows only the heap, so each figure of a service gets one offset for the rest: the median,
over the allocators, of live less replayed. The status is 1 if a target is missed.
"""
import argparse
import json
import shlex
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from measuring import MIB, SOURCE, judge

SERVICES = SOURCE / "traces" / "services"
ALLOCATORS = ["glibc", "jemalloc", "mimalloc", "tcmalloc", "liballoc"]
FIGURES = ["peak", "settled"]

Figures = dict[str, dict[str, float]]  # bytes, by allocator and then by figure


def run_on_service(heapreplay: Path, service: str, *arguments: str | Path) -> str:
    with tempfile.TemporaryDirectory() as scratch:
        script, folder = str(SERVICES / service), f"{scratch}/run"
        Path(scratch).chmod(0o711)  # for a server that gives up root
        prepare = f"rm -rf {shlex.quote(folder)} && mkdir {shlex.quote(folder)}"
        done = subprocess.run(
            [heapreplay, *arguments, "--prepare", prepare,
             "--load", shlex.join([script, "load", folder]), "--", script, "serve", folder],
            stdin=subprocess.DEVNULL, capture_output=True, text=True, errors="replace")
    if done.returncode:
        sys.exit(done.stderr[-2000:])
    return done.stdout


def replayed(heapreplay: Path, service: str, folder: Path) -> Figures:
    trace, results = folder / f"{service}.hrt", folder / service / "results.json"
    if not trace.exists():
        run_on_service(heapreplay, service, "record", "-o", trace)
    if not results.exists():
        subprocess.run([heapreplay, "compare", "--passes", "memory", "--no-report",
                        *(f"--allocator={name}" for name in ALLOCATORS),
                        "-o", results.parent, trace], stdout=subprocess.DEVNULL, check=True)
    return {row["name"]: {figure: row["total"][f"{figure}_bytes"] for figure in FIGURES}
            for row in json.loads(results.read_text())["traces"][0]["allocators"]}


def live(heapreplay: Path, service: str) -> Figures:
    validation = run_on_service(heapreplay, service, "validate", "--json", "-n", "3",
                                *(f"--allocator={name}" for name in ALLOCATORS))
    return {row["name"]: {figure: row[f"live_{figure}_bytes"] for figure in FIGURES}
            for row in json.loads(validation)["allocators"]}


def print_row(name: str, replay: dict[str, float], real: dict[str, float]) -> list[float]:
    """Returns each allocator's error, and then by how much the predicted smallest misses."""
    offset = statistics.median(real[one] - replay[one] for one in ALLOCATORS)
    errors = [(replay[one] + offset) / real[one] - 1 for one in ALLOCATORS]
    smallest = min(ALLOCATORS, key=lambda one: replay[one])
    regret = real[smallest] / min(real.values()) - 1
    cells = [f"{real[one] / MIB:.0f}, {error:+.1%}" for one, error in zip(ALLOCATORS, errors)]
    print(f"| {name} | {offset / MIB:.0f} | {' | '.join(cells)} | {smallest}, {regret:+.1%} |",
          flush=True)
    return [abs(error) for error in errors] + [regret]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__,
                                     formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", help="services; the default is all")
    parser.add_argument("--build", type=Path, default=SOURCE / "build")
    parser.add_argument("--keep", type=Path, metavar="DIR",
                        help="keep traces and results here, and use those already there")
    parser.add_argument("--live", type=Path, metavar="FILE",
                        help="take the live bytes from the live-services.json of `liballoc.py "
                             "--keep`, and not from `heapreplay validate`")
    arguments = parser.parse_args()
    heapreplay = arguments.build.resolve() / "heapreplay"
    print(f"| Service | Offset | {' | '.join(ALLOCATORS)} | Predicted smallest |\n"
          f"|---|--:|{'--:|' * len(ALLOCATORS)}---|")
    rows: dict[str, list[list[float]]] = {figure: [] for figure in FIGURES}
    with tempfile.TemporaryDirectory() as scratch:
        folder = (arguments.keep or Path(scratch)).resolve()
        folder.mkdir(parents=True, exist_ok=True)
        for service in arguments.names or sorted(path.name for path in SERVICES.iterdir()):
            replay = replayed(heapreplay, service, folder)
            real = (json.loads(arguments.live.read_text())[service] if arguments.live
                    else live(heapreplay, service))
            for figure in FIGURES:
                rows[figure].append(print_row(f"{service}, {figure}",
                                              {one: replay[one][figure] for one in ALLOCATORS},
                                              {one: real[one][figure] for one in ALLOCATORS}))
    print()
    verdicts = []
    for figure in FIGURES:
        errors = [error for row in rows[figure] for error in row[:-1]]
        for name, value, target in (("median error", statistics.median(errors), 0.05),
                                    ("largest error", max(errors), 0.2),
                                    ("predicted smallest over the live smallest, at worst",
                                     max(row[-1] for row in rows[figure]), 0.08)):
            verdicts.append(judge(f"{figure}, {name}: {value:.1%}", f"{target:.0%}",
                                  value <= target))
    sys.exit(0 if all(verdicts) else 1)


if __name__ == "__main__":
    main()
