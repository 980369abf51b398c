"""Runs one of traces/services under an allocator, and samples all of its processes from /proc."""
import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from measuring import MIB

TICKS = os.sysconf("SC_CLK_TCK")


def family(pid: int) -> list[int]:
    try:
        children = [int(child) for path in Path(f"/proc/{pid}/task").glob("*/children")
                    for child in path.read_text().split()]
    except OSError:  # it has just ended
        return []
    return [pid, *(member for child in children for member in family(child))]


def read(pid: int, name: str) -> str:
    try:
        return Path(f"/proc/{pid}/{name}").read_text()
    except OSError:
        return ""


def anonymous_mib(server: int) -> float:
    return sum(int(line.split()[1]) for pid in family(server)
               for line in read(pid, "smaps_rollup").splitlines()
               if line.startswith("Pss_Anon:")) * 1024 / MIB


def cpu_seconds(server: int) -> float:
    """With that of the children which have ended."""
    return sum(int(ticks) for pid in family(server)
               for ticks in read(pid, "stat").rpartition(")")[2].split()[11:15]) / TICKS


def measure(script: Path, library: str) -> list[float]:
    """Peak MiB; settled MiB, 1 s before the load's rest ends; and CPU seconds from the exec on."""
    samples: list[tuple[float, float]] = []
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as log:
        server = subprocess.Popen([script, "serve", folder], stdin=subprocess.DEVNULL, stdout=log,
                                  stderr=log, start_new_session=True,
                                  env={**os.environ, "LD_PRELOAD": library})
        try:
            load = subprocess.Popen(["timeout", "120", script, "load", folder],
                                    stdout=subprocess.DEVNULL, stderr=log)
            preparing = None
            while load.poll() is None:
                if preparing is None and not read(server.pid, "cmdline").startswith("/bin/bash"):
                    preparing = cpu_seconds(server.pid)
                samples.append((time.monotonic(), anonymous_mib(server.pid)))
                time.sleep(0.05)
            seconds = cpu_seconds(server.pid) - (preparing or 0)
            has_failed = load.returncode or server.poll() is not None
        finally:
            if server.poll() is None:
                os.killpg(server.pid, signal.SIGTERM)
            server.wait()
        if has_failed:
            log.seek(0)
            sys.exit(f"{log.read()[-2000:]}\n{script.name} failed under {library}")
    settled = [size for when, size in samples if when <= samples[-1][0] - 1][-1]
    return [max(size for _, size in samples), settled, seconds]
