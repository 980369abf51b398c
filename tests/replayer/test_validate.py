"""validate, as its users meet it."""
import contextlib
import json
import os
import shutil
import signal
import unittest

from harness import BUILD, HEAPREPLAY
from replaying import MIB, WITNESS, ReplayCase, planted, rows


SERVER = BUILD / "tests/replayer/server"
AWAIT_SERVER = "until [ -e ready ]; do sleep 0.02; done"


def working_folders():
    for process in filter(str.isdigit, os.listdir("/proc")):
        with contextlib.suppress(OSError):
            yield os.readlink(f"/proc/{process}/cwd")


class ValidateCase(ReplayCase):
    def validate(self, *arguments, **options):
        done = self.heapreplay("validate", "--json", "-a", "glibc", *arguments, **options)
        result = json.loads(done.stdout)
        return result, rows(result)


class Programs(ValidateCase):
    def test_bloat_is_predicted_and_measured(self):
        _, row = self.validate(*planted("bloat-at-load"), "-n", 1, "--", "ls", "/")
        for key in ("predicted_rss_bytes", "live_rss_bytes"):
            difference = row["bloat-at-load"][key] - row["glibc"]["live_rss_bytes"]
            self.assertAlmostEqual(difference / MIB, 64, delta=3)

    def test_live_rss_is_the_programs_and_not_heapreplays(self):
        _, row = self.validate("-n", 1, "--", "ls", "/")
        self.assertLess(row["glibc"]["live_rss_bytes"], 4 * MIB)

    def test_a_slower_allocator_loses_in_both(self):
        result, _ = self.validate(*planted("stall"), "-n", 9, "--", "bash", "-c",
                                  "for i in {1..100}; do x=$i$i; done")
        pair, = result["pairs"]
        self.assertEqual((pair["faster_in_replay"], pair["faster_live"]), ("glibc", "glibc"))

    def test_a_file_on_standard_input_is_read_by_every_run(self):
        (self.dir / "input").write_text("word\n")
        with open(self.dir / "input") as source:
            done = self.heapreplay("validate", "-a", "glibc", "-a", "again=glibc", "-n", 2, "--",
                                   "grep", "word", stdin=source)
        self.assertRegex(done.stdout, r"\n  again .*MiB +[-+]")
        self.assertNotIn("word", done.stdout)

    def test_failures_are_named(self):
        done = self.heapreplay("validate", "--", "ls", "/no/such/file", status=1)
        self.assertIn("ls exited with status 2", done.stderr)
        done = self.heapreplay("validate", "--", "./missing", status=1)
        self.assertIn("cannot run ./missing", done.stderr)
        _, row = self.validate("-a", f"bare={WITNESS}", "-a", "picky=glibc", "-e", "picky:FAIL=3",
                               "-n", 1, "--", "bash", "-c", "exit ${FAIL:-0}", status=1)
        self.assertIn("lacks calloc", row["bare"]["status"])
        self.assertEqual(row["picky"]["status"], "live: exited with status 3")

    def test_processes_are_summed_with_no_load(self):
        result, row = self.validate("-n", 1, "--", "sh", "-c", '"$0" hold & "$0" hold; wait',
                                    SERVER)
        self.assertAlmostEqual(row["glibc"]["live_peak_bytes"] / MIB, 128, delta=3)
        self.assertAlmostEqual(row["glibc"]["live_rss_bytes"] / MIB, 64, delta=4)
        self.assertEqual((result["time"], result["live_processes"]), ("wall", 3))

    def test_a_child_of_vfork_adds_nothing(self):
        _, row = self.validate("-n", 1, "--", SERVER, "spawn")
        self.assertAlmostEqual(row["glibc"]["live_peak_bytes"] / MIB, 64, delta=3)


class WhichMalloc(ValidateCase):
    def test_glibc_wins_over_a_linked_allocator(self):
        program = BUILD / "tests/replayer/server_jemalloc"
        if not program.exists():
            self.skipTest("needs jemalloc")
        self.execute(program, "hold", env={"MUST_BE_GLIBC": 1}, status=1)
        self.validate("-e", "glibc:MUST_BE_GLIBC=1", "-n", 1, "--", program, "hold")

    def test_a_row_that_another_malloc_serves_fails_with_the_cause(self):
        cases = {
            "static": (f"{SERVER}_static", "server_static is statically linked"),
            "own": (f"{SERVER}_own", "server_own has a malloc of its own"),
            "cleared": (f"env -u LD_PRELOAD {SERVER}", "server was started without the preload"),
            "ahead": (f"env LD_PRELOAD={BUILD}/liballoc/liballoc.so:$LD_PRELOAD {SERVER}",
                      "server takes its malloc from .*liballoc.so"),
        }
        options = [word for name, (start, _) in cases.items()
                   for word in ("-a", f"{name}=glibc", "-e", f"{name}:START={start}")]
        for script in 'eval "exec ${START:-ls -I} hold"', 'eval "${START:-ls -I} hold"; true':
            _, row = self.validate(*options, "-n", 1, "--", "bash", "-c", script, status=1)
            for name, (_, cause) in cases.items():
                self.assertRegex(row[name]["status"], f"^live: {cause}")
                self.assertNotIn("live_rss_bytes", row[name])

    @unittest.skipUnless(os.geteuid() == 0 and shutil.which("setpriv"), "needs root")
    def test_a_library_that_the_programs_user_cannot_read(self):
        shutil.copy(BUILD / "liballoc/liballoc.so", self.dir)
        start = "START=setpriv --reuid=65534"
        _, row = self.validate("-e", f"glibc:{start}", "-a", "mine=./liballoc.so", "-e",
                               f"mine:{start}", "-n", 1, "--", "bash", "-c", "exec $START ls /",
                               status=1)
        self.assertEqual(row["glibc"]["status"], "ok")
        self.assertIn("ls takes its malloc from glibc", row["mine"]["status"])


class Servers(ValidateCase):
    def serve(self, load, *arguments, **options):
        return self.validate("-n", 1, "--prepare", "rm -f ready; echo >>starts",
                             "--load", f"{AWAIT_SERVER}; {load}", *arguments, **options)

    def test_a_daemons_processes_are_summed_and_not_the_loads(self):
        result, row = self.serve(f"{SERVER} hold; sleep 1.2", *planted("bloat-at-load"), "--",
                                 "sh", "-c", 'LD_PRELOAD= "$0" hold; exec "$0" daemon',
                                 SERVER)
        self.assertEqual(result["time"], "cpu")
        self.assertEqual((self.dir / "starts").read_text(), "\n" * 3)
        self.assertAlmostEqual(row["glibc"]["live_peak_bytes"] / MIB, 64, delta=3)
        self.assertAlmostEqual(row["glibc"]["live_settled_bytes"] / MIB, 32, delta=3)
        self.assertIn("left out of the sums: server was started without", row["glibc"]["notes"][0])
        for key in "live_settled_bytes", "predicted_settled_bytes":
            self.assertAlmostEqual(row["bloat-at-load"][key] / MIB, 32 + 64, delta=6)

    def test_failures_are_named(self):
        script = ('[ "$CRASH" ] && echo no socket >&2 && exit 3; [ "$BAD" ] && touch bad; '
                  'exec "$0$BUILD"')
        _, row = self.serve("! rm bad 2>/dev/null || { echo refused >&2; exit 4; }",
                            "-a", "dies=glibc", "-e", "dies:CRASH=1", "-a", "bad=glibc",
                            "-e", "bad:BAD=1", "-a", "own=glibc", "-e", "own:BUILD=_own",
                            "--", "sh", "-c", script, SERVER, status=1, env={"BUILD": ""})
        self.assertEqual(row["dies"]["status"],
                         "live: exited with status 3 before the load had ended: no socket")
        self.assertEqual(row["bad"]["status"], "live: the load exited with status 4: refused")
        self.assertIn("server_own has a malloc of its own", row["own"]["status"])
        done = self.heapreplay("validate", "--load", "exit 5", "--", SERVER, status=1)
        self.assertIn("the load exited with status 5", done.stderr)

    def test_an_interrupted_live_run_leaves_nothing(self):
        load = f'{AWAIT_SERVER}; [ -e recorded ] && kill -INT $SELF && sleep 600; touch recorded'
        self.execute("sh", "-c", 'SELF=$$ exec "$@"', "sh", HEAPREPLAY, "validate", "-a", "glibc",
                     "-n", 1, "--prepare", "rm -f ready", "--load", load, "--", SERVER, "daemon",
                     status=-signal.SIGINT, env={"TMPDIR": self.dir},
                     preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))
        self.assertEqual(sorted(path.name for path in self.dir.iterdir()), ["ready", "recorded"])
        self.assertNotIn(str(self.dir.resolve()), working_folders())


if __name__ == "__main__":
    unittest.main()
