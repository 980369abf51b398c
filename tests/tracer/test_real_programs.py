"""Real programs: counts against valgrind's, a server, and a parallel build."""
import re
import shutil
import subprocess
import time
import unittest

from tracing import TracerCase


def needs(*programs):
    return unittest.skipUnless(all(map(shutil.which, programs)), f"needs {', '.join(programs)}")


class RealPrograms(TracerCase):
    @needs("valgrind", "sqlite3")
    def test_counts_agree_with_valgrinds(self):
        command = ["sqlite3", ":memory:", """
            create table t as with recursive n(i) as (select 1 union all select i + 1 from n
                where i < 2000) select i, printf('%.*c', i % 300, 'x') body from n;
            create index by_body on t(body); select length(group_concat(body)) from t;"""]
        # Left to itself, valgrind has libc free what it would keep.
        report = self.execute("valgrind", "--run-libc-freeres=no", "--run-cxx-freeres=no",
                              "--undef-value-errors=no", *command).stderr.replace(",", "")
        theirs = re.search(r"in use at exit: (\d+) bytes in (\d+) blocks.*?"
                           r"usage: (\d+) allocs (\d+) frees (\d+) bytes", report, re.DOTALL)
        self.record(*command)
        facts = self.assert_sound()
        events = self.events()
        # valgrind counts a realloc of a block as an allocation and a free.
        sizes = [event.size for event in events if event.size != "-"]
        frees = sum(event.old_size != "-" for event in events)
        self.assertEqual(
            [facts["exit_live_bytes"], facts["exit_live_blocks"], len(sizes), frees, sum(sizes)],
            [int(figure) for figure in theirs.groups()])

    @needs("redis-server", "redis-benchmark", "redis-cli")
    def test_redis_under_load(self):
        socket = self.dir / "socket"
        command = self.record_command("redis-server", "--port", 0, "--unixsocket", socket)
        recorder = subprocess.Popen(list(map(str, command)), cwd=self.dir,
                                    stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        self.addCleanup(recorder.wait)
        self.addCleanup(recorder.terminate)
        while self.execute("redis-cli", "-s", socket, "ping", status=None).returncode != 0:
            self.assertIsNone(recorder.poll())
            time.sleep(0.05)
        self.execute("redis-benchmark", "-s", socket, "-n", 5000, "-r", 1000, "-P", 16,
                     "-t", "set,get,lpush,lpop,sadd")
        self.execute("redis-cli", "-s", socket, "bgsave")
        self.execute("redis-cli", "-s", socket, "shutdown", "nosave")
        self.assertEqual(recorder.wait(), 0)
        self.assertGreater(self.assert_sound(1)["events"], 100000)
        self.assert_replays()

    @needs("make", "cc")
    def test_a_parallel_make(self):
        for i in range(6):
            (self.dir / f"{i}.c").write_text(f"#include <stdio.h>\nint f{i}() {{ return {i}; }}\n")
        (self.dir / "Makefile").write_text("all: 0.o 1.o 2.o 3.o 4.o 5.o\n")
        self.record("make", "-j4", "CC=cc", env={"MAKEFLAGS": ""})
        self.assertEqual(len(list(self.dir.glob("*.o"))), 6)
        images = self.assert_sound()["images"]
        self.assertTrue(all(image["complete"] for image in images))
        for i in range(6):
            self.assertTrue(any(f"{i}.c" in image["command"] for image in images))
        self.assert_replays()


class RealProgramsWithStacks(RealPrograms):
    stacks = True


if __name__ == "__main__":
    unittest.main()
