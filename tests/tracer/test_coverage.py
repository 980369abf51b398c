"""What a recording lacks is said, and costs the verdict only where it could change it."""
import shutil
import stat
import unittest

from tracing import SUBJECT, SUBJECTS, TracerCase, needs_root

IDLER = SUBJECTS / "idler"
NOBODY = ["setpriv", "--reuid=65534", "--regid=65534", "--clear-groups"]


class Coverage(TracerCase):
    def coverage(self, *command):
        """Each gap is in the output of both record and info."""
        said = self.record(*command).stderr
        coverage = self.facts()["coverage"]
        text = self.heapreplay("info", self.trace).stdout
        for gap in coverage["gaps"]:
            self.assertIn(gap, said)
            self.assertIn(gap, text)
        coverage["missed"] = coverage["processes"] - self.facts()["processes"]
        return coverage

    def check(self, coverage, gap, missed=0, undermines=False):
        self.assertRegex("\n".join(coverage["gaps"]), gap)
        self.assertEqual((coverage["missed"], coverage["undermines_memory"]), (missed, undermines))

    def script(self, text):
        return self.coverage("sh", "-c", text, "sh", SUBJECT, IDLER)

    def test_every_way_to_start_a_program_leaves_no_gap(self):
        self.check(self.coverage(SUBJECT, "spawn"), "^$")
        self.check(self.script('(sleep 0.3; :) | cat; ./missing; env env "$1" busy 0 1'), "^$")

    def test_a_brief_helper_is_stated_and_costs_no_verdict(self):
        self.check(self.script('"$2" 0 0; "$1" outside_malloc 0 8'), "idler.*static", 1)
        self.check(self.script('env -i "$1" busy 0 1; "$1" outside_malloc 0 8'), "environment", 1)

    def test_so_does_a_step_that_prepares(self):
        self.check(self.script('"$2" 20 100; "$1" phases 600'), "idler", 1)

    def test_a_large_missed_process_costs_the_verdict(self):
        coverage = self.script('"$2" 40 600 & "$1" phases 200; wait')
        self.check(coverage, "idler 40 600.*held up to 40", 1, undermines=True)

    def test_more_missed_programs_than_the_table_holds_are_counted(self):
        coverage = self.script('i=0; while [ $i -lt 300 ]; do "$2" 0 0; i=$((i+1)); done')
        self.assertEqual(coverage["missed"], 300)

    def test_many_small_processes_are_no_heap_outside_malloc(self):
        self.check(self.script('for i in $(seq 300); do "$1" busy 0 1; done'), "^$")

    def test_a_plugin_bound_deeply(self):
        coverage = self.coverage(SUBJECT, "deep_bound_plugin", SUBJECTS / "libplugin_first.so")
        self.check(coverage, "libplugin_first.so was loaded with RTLD_DEEPBIND")

    def test_a_heap_that_bypasses_malloc(self):
        self.check(self.coverage(SUBJECT, "outside_malloc", 50, 1), "bypasses", undermines=True)

    def test_arenas_beside_malloc_and_an_allocator_that_retains_are_no_such_thing(self):
        self.check(self.coverage(SUBJECT, "outside_malloc", 40, 10), "bypasses")
        self.check(self.coverage(SUBJECT, "outside_malloc", 0, 40, "pinned"), "^$")
        facts = self.facts()
        self.assertGreater(facts["anonymous_bytes"], 20 * facts["peak_live_bytes"])


@needs_root
class OtherUsers(TracerCase):
    """The scratch folder is closed to them, and so may the build be."""

    def test_a_program_that_root_starts_as_another_user_is_recorded(self):
        for words in (NOBODY + ["sh", "-c"], ["runuser", "-u", "nobody", "--", "sh", "-c"],
                      ["su", "-s", "/bin/sh", "nobody", "-c"]):
            with self.subTest(words[0]):
                self.record(*words, "cd /; exec seq 5")
                facts = self.facts()
                self.assertIn(["seq", "5"], [image["command"] for image in facts["images"]])
                # Newer PAM runs this helper with an empty environment.
                self.assertEqual([gap for gap in facts["coverage"]["gaps"]
                                  if "missing (unix_chkpwd)" not in gap], [])
                self.assertEqual(list(self.dir.iterdir()), [self.trace])

    def test_a_login_shell_loses_the_environment_and_is_counted(self):
        done = self.record("su", "-", "-s", "/bin/sh", "nobody", "-c", "exit")
        self.assertRegex(done.stderr, "missing.*the environment had lost")

    def test_the_spool_stays_closed_to_everyone_else(self):
        self.dir.chmod(0o755)
        environment = self.preload()
        environment["LD_PRELOAD"] = shutil.copy(environment["LD_PRELOAD"], self.dir)
        self.execute(*NOBODY, "seq", 5, env=environment)
        self.pack()
        self.assertEqual(self.facts()["images"][-1]["command"], ["seq", "5"])
        self.assertEqual(stat.S_IMODE(self.spool.stat().st_mode), 0o711)
        self.assertEqual({path.stat().st_mode & 0o077 for path in self.spool.rglob("*")}, {0})

    def test_a_folder_that_guards_other_files_is_not_opened(self):
        self.dir.chmod(0o755)
        self.spool.mkdir(0o700)
        (self.spool / "diary").touch()
        self.execute(*NOBODY, "seq", 5, env=self.preload())
        self.assertEqual(stat.S_IMODE(self.spool.stat().st_mode), 0o700)
        self.assertIn("1 more process is missing (seq)", self.pack().stderr)


if __name__ == "__main__":
    unittest.main()
