"""What the tracer's tests share: ways to record the subjects, and to read the result."""
import collections
import ctypes.util
import os
import subprocess
import unittest

from harness import BUILD, HEAPREPLAY, Case

TRACER = BUILD / "tracer" / "libheapreplay-tracer.so"
SUBJECTS = BUILD / "tests" / "tracer" / "subjects"
SUBJECT = SUBJECTS / "subject"
MARK_A, MARK_B, MARK_C = 7001, 7002, 7003
needs_root = unittest.skipUnless(os.geteuid() == 0, "only root has a second user at hand")

Event = collections.namedtuple(
    "Event", "record time thread kind slot size old_size alignment stack")


def installed_library(name):
    """The loader's name for it, or None."""
    return ctypes.util.find_library(name)


class TracerCase(Case):
    """Records into self.trace. A subclass with `stacks = True` repeats every test with stacks."""

    stacks = False

    def setUp(self):
        super().setUp()
        self.trace = self.dir / "trace.hrt"
        self.spool = self.dir / "spool"

    def record_command(self, *command, options=()):
        options = [*options, *(["--stacks"] if self.stacks else [])]
        return [HEAPREPLAY, "record", "-o", self.trace, *options, "--", *command]

    def record(self, *command, options=(), **keywords):
        return self.execute(*self.record_command(*command, options=options), **keywords)

    def preload(self, *libraries, **settings):
        """The environment for a capture without a launcher."""
        settings = {"OUTPUT": self.spool, "STACKS": int(self.stacks), **settings}
        return {
            "LD_PRELOAD": ":".join(map(str, [TRACER, *libraries])),
            **{f"HEAPREPLAY_{name}": str(value) for name, value in settings.items()},
        }

    def pack(self, **keywords):
        return self.heapreplay("pack", self.spool, "-o", self.trace, **keywords)

    def start(self, *command, env=None, **keywords):
        """Starts a program, and returns once it has printed a line."""
        process = subprocess.Popen(
            [str(word) for word in command], cwd=self.dir, env={**os.environ, **(env or {})},
            stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.PIPE, **keywords)
        self.addCleanup(process.__exit__, None, None, None)
        self.addCleanup(process.kill)
        self.assertEqual(process.stdout.readline(), b"ready\n")
        return process

    def facts(self, process=None):
        return self.info(self.trace, *(["--process", process] if process else []))

    def events(self, process=None):
        chosen = ["--process", process] if process else []
        lines = self.heapreplay("dump", *chosen, self.trace).stdout.splitlines()[1:]
        return [Event(*(int(field) if field.isdigit() else field for field in line.split("\t")))
                for line in lines]

    def sizes(self, process=None):
        """How often each size was allocated."""
        return collections.Counter(event.size for event in self.events(process))

    def assert_sound(self, process=None, unknown_frees=0, complete=True):
        """Every free found its block, and no address was live twice."""
        facts = self.facts(process)
        self.assertEqual(
            (facts["unknown_frees"], facts["implied_frees"], facts["complete"]),
            (unknown_frees, 0, complete), facts["incomplete_reason"])
        return facts

    def assert_cut_short(self, reason):
        facts = self.assert_sound(complete=False)
        self.assertIn(reason, facts["incomplete_reason"])
        self.assertGreater(facts["events"], 0)
        return facts

    def assert_replays(self):
        self.heapreplay("compare", "-a", "glibc", "-n", 1, "-o", self.dir / "report", self.trace)

    def in_own_namespace(self):
        """The words that run a command as root of new user and mount namespaces."""
        words = ["unshare", "--user", "--map-root-user", "--mount"]
        if self.execute(*words, "true", status=None).returncode != 0:
            self.skipTest("user namespaces are not allowed here")
        return words
