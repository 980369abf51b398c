"""What the end-to-end tests share: where things are, and a test case with a scratch folder."""
import json
import os
import subprocess
import sys
import tempfile
import unittest
from pathlib import Path

SOURCE = Path(__file__).resolve().parent.parent
BUILD = Path(os.environ.get("HEAPREPLAY_BUILD", SOURCE / "build")).resolve()
HEAPREPLAY = BUILD / "heapreplay"


class Case(unittest.TestCase):
    """Each test runs its programs in a folder of its own, self.dir."""

    def run(self, result):
        """Names each skipped test, which unittest only counts, for scripts/test to check."""
        earlier = len(result.skipped)
        super().run(result)
        for _, reason in result.skipped[earlier:]:
            print(f"\n{type(self).__name__}.{self._testMethodName}: skipped: {reason}",
                  file=sys.stderr)

    def setUp(self):
        scratch = tempfile.TemporaryDirectory(prefix="heapreplay-test-")
        self.addCleanup(scratch.cleanup)
        self.dir = Path(scratch.name)

    def execute(self, *command, status=0, env=None, timeout=300, **options):
        """Runs a program to its end and checks its exit status, unless that is None."""
        options = {"cwd": self.dir, "encoding": "utf-8", "errors": "replace", **options}
        if "input" not in options:
            options.setdefault("stdin", subprocess.DEVNULL)
        done = subprocess.run(
            [str(word) for word in command],
            env={**os.environ, **{name: str(value) for name, value in (env or {}).items()}},
            capture_output=True,
            timeout=timeout,
            **options,
        )
        if status is not None:
            self.assertEqual(done.returncode, status, f"{command}\n{done.stderr}")
        return done

    def heapreplay(self, *arguments, **options):
        return self.execute(HEAPREPLAY, *arguments, **options)

    def info(self, trace, *arguments):
        return json.loads(self.heapreplay("info", "--json", *arguments, trace).stdout)
