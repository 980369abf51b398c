"""Made-up results, shaped like those of compare, whose every figure a test can predict."""
import math

MIB = 1 << 20
THIRTEEN = [
    "glibc", "liballoc", "jemalloc", "mimalloc", "tcmalloc", "liballoc-no-prefault",
    "classic:first-fit", "classic:next-fit", "classic:best-fit", "classic:worst-fit",
    "classic:segregated", "classic:arenas", "classic:size-classes",
]
NOISE = [0.98, 1.02, 1.0, 0.99, 1.01, 0.97, 1.03]


def latency(ns, count=1_000_000):
    def at(percentile):
        return max(10, round(ns * (100 / (100 - percentile)) ** 0.6))
    percentiles = [50, 75, 90, 95, 99, 99.5, 99.9, 99.95, 99.99]
    return {
        "count": count, "p50": at(50), "p90": at(90), "p99": at(99), "p999": at(99.9),
        "p9999": at(99.99), "max": at(99.9999),
        "curve": [{"percentile": p, "ns": at(p)} for p in percentiles],
    }


def timeline(peak, events=1_000_000):
    """Live bytes reach 50 MiB halfway; usable is a tenth more, and resident reaches `peak`."""
    shares = [math.sin(math.pi * i / 100) for i in range(101)]
    return [{
        "event": events * i // 100,
        "live_bytes": round(50 * MIB * share),
        "usable_bytes": round(55 * MIB * share),
        "resident_bytes": round(peak * max(shares[:i + 1])),
    } for i, share in enumerate(shares)]


def allocator(name, ns=20.0, mib=60.0, **changes):
    peak = round(mib * MIB)
    return {
        "name": name, "status": "ok", "version": "1.0",
        "library": "" if name == "glibc" else f"/opt/lib/{name}.so",
        "ns_per_event": {"median": ns, "low": ns * min(NOISE), "high": ns * max(NOISE)},
        "rounds": [ns * noise for noise in NOISE],
        "user_seconds": ns / 2000, "system_seconds": ns / 4000, "minor_faults": 15000,
        "peak_rss_bytes": peak, "mean_rss_bytes": peak // 2, "kept_rss_bytes": peak // 4,
        "usable_known": True, "timeline": timeline(peak),
        "latency_ns": {"malloc": latency(ns / 2), "free": latency(ns / 3)},
        "latency_touch_ns": {"malloc": latency(ns)},
        "latency_by_size": [
            {"from_bytes": size // 4 + 1, "to_bytes": size, "allocate": latency(ns * size ** 0.2),
             "allocate_touch": latency(ns * size ** 0.4), "free": latency(ns)}
            for size in (16, 64, 256, 1024, 4096, 65536)
        ],
        "scaling": [
            {"copies": copies, "ns_per_event": {
                "median": ns / copies ** 0.8, "low": 0.9 * ns / copies ** 0.8,
                "high": 1.1 * ns / copies ** 0.8}}
            for copies in (1, 2, 4, 8)
        ],
        **changes,
    }


def failed(name, status="crashed (Segmentation fault)"):
    return {"name": name, "status": status}


def trace(name, allocators, **changes):
    return {
        "name": name, "events": 1_000_000, "threads": 2, "peak_live_bytes": 50 * MIB,
        "null_ns_per_event": {"median": 2.5, "low": 2.4, "high": 2.6},
        "allocators": allocators,
        "heatmap": [
            {"from_bytes": (8 << row) + 1, "to_bytes": 16 << row,
             "columns": [(column * 7919 + row) % 13 * 4 ** (8 - row) // 8 for column in range(32)]}
            for row in range(9)
        ],
        "sites": [
            {"frames": [f"make_node_{i} (tree.c:{10 * i})", "main (main.c:7)"],
             "calls": 1000 * i, "bytes": 80 * MIB // i, "peak_bytes": MIB}
            for i in range(1, 5)
        ],
        **changes,
    }


def results(traces, host="alpha", **settings):
    return {
        "schema": 1, "version": "0.1.0", "date": "2025-01-02T03:04:05Z",
        "command": f"heapreplay compare -o out {host}.hrt",
        "machine": {
            "host": host, "cpu": "Example 9000", "architecture": "x86_64", "kernel": "6.1",
            "cores": 8, "memory_bytes": 16 << 30, "page_bytes": 4096, "thp": "madvise",
            "timer": "rdtsc", "timer_cost_ns": 9, "timer_step_ns": 10,
        },
        "settings": {"touch": "page", "pace": "full", "thp": "system", **settings},
        "traces": traces,
    }


def one_trace(*allocators, **settings):
    return results([trace("app", list(allocators))], **settings)


def field_of(names, spread=1):
    """Allocators that all differ; the later ones are slower and larger."""
    return [allocator(name, 20 + spread * (i * 7 % 13) ** 2, 58 + spread * (i * 5 % 13))
            for i, name in enumerate(names)]


KINDS = {"db: worker idle": 0.6, "db: checkpointer": 0.25, "db": 0.1, "sh": 0.05}


def served(name, ns, peak, settled, spread=0.002, held=0, **changes):
    """An allocator under a server that is busy for 4 s, and then quiet. Sizes are in MiB."""
    row = allocator(name, ns * 2, 1, **changes)
    alike = allocator(name, ns)
    timing = {key: alike[key] for key in ("ns_per_event", "rounds", "latency_ns",
                                          "latency_touch_ns", "latency_by_size")}
    sizes = [peak * i / 40 if i <= 40 else settled + (peak - settled) * 0.8 ** (i - 40)
             for i in range(100)] + [settled]
    samples = [{
        "event": 10_000_000 * min(i, 40) // 40, "seconds": i / 10,
        "live_bytes": 30 * MIB * i // 40 if i <= 40 else 10 * MIB,
        "usable_bytes": 33 * MIB * i // 40 if i <= 40 else 11 * MIB,
        "resident_bytes": round(size * MIB), "unmapped_huge_bytes": held * MIB * (i > 45),
    } for i, size in enumerate(sizes)]
    total = {**timing, "user_seconds": ns / 125, "system_seconds": ns / 500, "timeline": samples,
             "kinds": [{"resident_bytes": [round(size * MIB * share) for size in sizes]}
                       for share in KINDS.values()]}
    for figure, size in ("peak", peak), ("mean", (peak + settled) / 2), ("settled", settled):
        total[f"{figure}_bytes"] = round(size * MIB)
        total[f"{figure}_repeats"] = [size * MIB * (1 + spread * step) for step in (-1, 0, 1)]
    return {**row, "total": total}


def service(name, allocators, own_malloc="", **coverage):
    return trace(
        name, allocators, own_malloc=own_malloc, process=7,
        coverage={"processes": 47, "replayed_processes": 47, **coverage},
        total={"events": 10_000_000, "replayed_calls": 10_000_000, "threads": 50,
               "peak_live_bytes": 30 * MIB, "recorded_seconds": 10.5, "cpu_seconds": 1.85,
               "settled_seconds": 10},
        kinds=[{"name": kind, "processes": 44 if share > 0.5 else 1, "events": int(1e7 * share)}
               for kind, share in KINDS.items()])
