"""Call stacks name the right functions, also in modules that come and go."""
import collections
import random
import re
import shutil
import unittest

from tracing import MARK_A, SUBJECT, SUBJECTS, TracerCase, installed_library

FIRST, OTHER = SUBJECTS / "libplugin_first.so", SUBJECTS / "libplugin_other.so"


class Stacks(TracerCase):
    stacks = True

    def calls_by_stack(self, *options):
        lines = self.heapreplay("info", "--folded=calls", *options, self.trace).stdout.splitlines()
        calls = collections.Counter()
        for stack, _, count in (line.rpartition(" ") for line in lines):
            calls[stack] += int(count)
        return calls

    def calls_ending_in(self, ending, *options):
        return sum(count for stack, count in self.calls_by_stack(*options).items()
                   if stack.endswith(ending))

    def test_every_allocation_has_its_whole_stack(self):
        self.record(SUBJECT, "sites")
        self.assertEqual(self.calls_ending_in(";main;sites;frequent_site;allocate_and_free"), 30000)
        self.assertEqual(self.calls_ending_in(";main;sites;rare_site;allocate_and_free"), 10000)

    def test_frames_of_every_shape_in_any_order(self):
        chance = random.Random(1)
        paths = ["".join(chance.choices(initials, k=chance.randint(1, 8)))
                 for initials in ["pova", "povarhs"] * 1000]
        self.record(SUBJECT, "frame_shapes", *paths)
        found = collections.Counter()
        for stack, calls in self.calls_by_stack().items():
            if ";main;frame_shapes;" in stack:
                found["".join(re.findall(";shape_(.)", stack))] += calls
        self.assertEqual(found, collections.Counter(paths))

    def test_a_deep_stack_keeps_its_inner_frames(self):
        self.record(SUBJECT, "frame_shapes", "p" * 200 + "v", "p" * 200 + "r")
        for last in "variable", "realigned":
            [stack] = (stack for stack in self.calls_by_stack() if last in stack)
            self.assertEqual(len(stack.split(";")), 64)
            self.assertRegex(stack, f"shape_{last};go_deeper;allocate_and_free$")

    def test_a_wrong_unwind_table_does_not_lead_off_the_stack(self):
        self.record(SUBJECT, "careless_coroutines")
        ending = "shape_plain;go_deeper;shape_variable;go_deeper;allocate_and_free"
        self.assertEqual(self.calls_ending_in(ending), 3)

    def test_a_sample_does_not_fall_in_with_a_loop(self):
        self.stacks = False
        self.record(SUBJECT, "sites", options=["--stacks=100"])
        self.assertEqual(self.facts()["stack_every"], 100)
        sampled = collections.Counter(event.size for event in self.events()
                                      if event.stack != "-")
        self.assertIn(sum(sampled.values()), range(340, 460))
        self.assertAlmostEqual(sampled[MARK_A] / sum(sampled.values()), 0.75, delta=0.1)

    def check_plugins(self, times):
        for site in "first_site", "other_site":
            ending = f";reload_plugins;load_run_and_unload;plugin_run;{site}"
            self.assertEqual(self.calls_ending_in(ending), times)

    def test_plugins_that_were_unloaded_keep_their_names(self):
        self.record(SUBJECT, "reload_plugins", 20, FIRST, OTHER)
        self.check_plugins(20)

    def test_so_do_plugins_that_come_to_share_addresses(self):
        # More unloads than the tracer keeps addresses reserved for.
        self.record(SUBJECT, "reload_plugins", 2100, FIRST, OTHER)
        self.check_plugins(2100)

    def test_a_module_is_known_by_its_build_id(self):
        shutil.copy(FIRST, self.dir / "plugin.so")
        self.record(SUBJECT, "reload_plugins", 1, "./plugin.so")
        self.assertEqual(self.calls_ending_in(";first_site"), 1)
        shutil.copy(OTHER, self.dir / "plugin.so")
        done = self.heapreplay("info", "--top", 0, self.trace)
        self.assertIn("changed", done.stdout + done.stderr)
        self.assertNotIn("other_site", done.stdout)

    def test_forked_children_have_stacks(self):
        self.record(SUBJECT, "fork_amid_threads", 3)
        self.assertEqual(
            self.calls_ending_in(";allocate_in_child;allocate_and_free", "--process", 4), 10)

    @unittest.skipUnless(installed_library("jemalloc"), "needs jemalloc")
    def test_an_allocators_own_operator_new_has_stacks(self):
        self.execute(SUBJECTS / "operators", env=self.preload(installed_library("jemalloc")))
        self.pack()
        through_main = [stack for stack in self.calls_by_stack() if "use_every_form" in stack]
        self.assertTrue(through_main)
        self.assertEqual(sum(self.calls_by_stack()[stack] for stack in through_main), 12)

    def test_without_libunwind_a_stack_is_its_caller(self):
        (self.dir / "libunwind.so.8").write_text("no library")
        done = self.record(SUBJECT, "sites", env={"LD_LIBRARY_PATH": self.dir})
        self.assertIn("libunwind", done.stderr)
        self.assertEqual(self.calls_by_stack(), {"allocate_and_free": 40000})


if __name__ == "__main__":
    unittest.main()
