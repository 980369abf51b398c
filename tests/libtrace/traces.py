"""What the tests of traces and logs share."""
import os
import resource
from pathlib import Path
from unittest import mock

from harness import BUILD, HEAPREPLAY, Case

SAMPLES = Path(__file__).resolve().parent / "samples"
SUBJECTS = BUILD / "tests" / "libtrace"
IS_SANITIZED = b"__asan_init" in HEAPREPLAY.read_bytes()

# For a test that starts hundreds of processes: the search for leaks at each exit doubles its time.
without_leak_checks = mock.patch.dict(
    os.environ, ASAN_OPTIONS=os.environ.get("ASAN_OPTIONS", "") + ":detect_leaks=0")


def memory_cap(mebibytes):
    """Options for Case.execute. A sanitizer's shadow memory fits under no cap."""
    def apply():
        resource.setrlimit(resource.RLIMIT_AS, (mebibytes << 20,) * 2)

    return {} if IS_SANITIZED else {"preexec_fn": apply}


class TraceCase(Case):
    def file(self, contents, name="input"):
        path = self.dir / name
        path.write_bytes(contents if isinstance(contents, bytes) else contents.encode())
        return path

    def records(self, trace, *options):
        """(time, thread, kind, slot, size, old size, alignment, stack), with None for "-"."""
        def value(field):
            return None if field == "-" else int(field) if field.isdigit() else field

        lines = self.heapreplay("dump", *options, trace).stdout.splitlines()[1:]
        return [tuple(value(field) for field in line.split("\t")[1:]) for line in lines]

    def calls(self, trace, *options):
        """The records but for threads, as "kind OLD_SIZE>SIZE@ALIGNMENT" with what applies."""
        return [
            kind + " " + (f"{old}>" if old is not None else "")
            + (f"{size}" if size is not None else "") + (f"@{alignment}" if alignment else "")
            for _, _, kind, _, size, old, alignment, _ in self.records(trace, *options)
            if not kind.startswith("thread")
        ]

    def assert_refused(self, cause, *arguments, status=1, **options):
        done = self.heapreplay(*arguments, status=status, **options)
        self.assertEqual(done.stderr.count("\n"), 1, done.stderr)
        self.assertRegex(done.stderr, cause)
