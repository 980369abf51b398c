"""What has broken programs under other tracers, each with stacks and without."""
import os
import resource
import shutil
import sys
import unittest

from harness import HEAPREPLAY
from tracing import (MARK_A, MARK_B, MARK_C, SUBJECT, SUBJECTS, TracerCase, installed_library,
                     needs_root)

FIRST, OTHER = SUBJECTS / "libplugin_first.so", SUBJECTS / "libplugin_other.so"


def limit(kind, value):
    return lambda: resource.setrlimit(kind, (value, value))


class Hazards(TracerCase):
    def test_descriptors_stay_the_programs_own(self):
        self.record(SUBJECT, "descriptors", 3)
        self.assertGreater(self.assert_sound()["calls"]["malloc"], 160000)

    def test_a_c_program_loads_a_plugin_that_throws(self):
        self.record(SUBJECT, "call_plugin", SUBJECTS / "liboperators_plugin.so")
        self.assert_sound()
        sizes = self.sizes()
        self.assertEqual((sizes[MARK_A], sizes[7168], sizes[MARK_B]), (6, 6, 1))

    def test_a_plugin_of_a_program_that_replaces_only_the_basic_operators(self):
        self.record(SUBJECTS / "own_new", SUBJECTS / "liboperators_plugin.so")
        self.assert_sound()

    def test_a_plugin_finds_its_sibling_through_its_run_path(self):
        self.record(SUBJECT, "call_plugin", SUBJECTS / "libsibling_loader.so")
        self.assert_sound()

    def test_the_loader_works_beside_allocating_threads(self):
        self.record(SUBJECT, "loader_storm", FIRST, OTHER)
        self.assert_sound()
        sizes = self.sizes()
        self.assertEqual((sizes[MARK_A], sizes[MARK_C]), (600, 6000))

    def test_many_plugins_with_thread_local_data(self):
        copies = [shutil.copy(FIRST, self.dir / f"plugin{i}.so") for i in range(100)]
        self.record(SUBJECT, "thread_local_plugins", *copies)
        self.assert_sound()
        sizes = self.sizes()
        self.assertEqual(sizes[MARK_A], 8 * 100)
        self.assertGreaterEqual(sizes[64 * 4], 8 * 100)  # the loader's blocks for that data

    def test_calls_before_constructors_and_inside_dlsym(self):
        self.record(SUBJECTS / "early")
        self.assert_sound()
        events = self.events()
        self.assertEqual((events[1].size, events[-1].old_size), (MARK_A, MARK_A))
        self.assertGreater(len(events), 3)  # dlsym keeps its error message on the heap

    def test_a_dlsym_that_allocates_while_the_tracer_finds_malloc(self):
        self.execute(SUBJECT, "phases", 0, env=self.preload(SUBJECTS / "liballocating_dlsym.so"))
        self.pack()
        self.assertEqual(self.assert_sound()["events"], 600)

    def test_signal_handlers_that_allocate(self):
        for words in [], ["own-stack"]:
            with self.subTest(words):
                self.record(SUBJECT, "signals", *words)
                self.assert_sound()
                sizes = [event.size for event in self.events() if event.kind == "malloc"]
                self.assertEqual(set(sizes[:-1]), {100, 700})
                self.assertEqual(sizes[:-1].count(100), sizes[-1])

    def test_recording_goes_on_after_a_handler_jumps_out_of_a_call(self):
        self.record(SUBJECT, "jump_out")
        self.assert_cut_short("jumped out")
        self.assertEqual(self.sizes()[MARK_B], 100)

    def test_no_call_becomes_a_cancellation_point(self):
        self.record(SUBJECT, "cancellation")
        self.assert_sound()

    def test_errno_and_the_signal_mask_stay_as_they_are(self):
        for options in [], ["--max-size", "64K"]:
            self.record(SUBJECT, "same_errno", options=options)

    def test_the_file_size_limit(self):
        self.execute(SUBJECT, "busy", 2, 200000, env=self.preload(),
                     preexec_fn=limit(resource.RLIMIT_FSIZE, 200000))
        self.pack()
        self.assert_cut_short("ulimit -f")

    def test_a_file_size_limit_that_leaves_no_room_at_all(self):
        done = self.execute(SUBJECT, "busy", 0, 10, env=self.preload(),
                            preexec_fn=limit(resource.RLIMIT_FSIZE, 0))
        self.assertIn("File too large", done.stderr)

    def test_a_small_address_space(self):
        self.execute(SUBJECT, "busy", 0, 1000000, env=self.preload(),
                     preexec_fn=limit(resource.RLIMIT_AS, 24 << 20))
        self.pack()
        self.assertEqual(self.assert_sound()["events"], 2000000)

    def record_on_small_disk(self, *words):
        (self.dir / "disk").mkdir()
        self.trace = self.dir / "disk" / "trace.hrt"
        script = 'mount -t tmpfs -o size=4m none disk || exit 99; "$@" && cp disk/trace.hrt .'
        done = self.execute(*self.in_own_namespace(), "sh", "-c", script, "sh",
                            *self.record_command(SUBJECT, *words), status=None)
        if done.returncode == 99:
            self.skipTest("cannot mount a tmpfs here")
        self.assertEqual(done.returncode, 0, done.stderr)
        self.trace = self.dir / "trace.hrt"
        return self.assert_cut_short("disk")

    def test_the_disk_fills(self):
        facts = self.record_on_small_disk("fill_disk", "disk/filler")
        self.assertGreaterEqual(facts["events"], 200)

    def test_the_tracer_leaves_half_of_the_disk(self):
        self.assertLess(self.record_on_small_disk("busy", 0, 1000000)["events"], (2 << 20) / 8)

    def test_chdir_with_a_relative_output(self):
        self.execute(SUBJECT, "confined", "chdir", env=self.preload(OUTPUT="spool"))
        self.pack()
        self.assertEqual(self.assert_sound()["events"], 200200)

    def test_exec_after_chdir_with_a_relative_output(self):
        self.execute("sh", "-c", 'mkdir below && cd below && exec "$0" busy 0 500', SUBJECT,
                     env=self.preload(OUTPUT="spool"))
        self.pack()
        self.assertEqual(self.assert_sound()["events"], 1000)
        self.assertEqual(list((self.dir / "below").iterdir()), [])

    def test_chroot(self):
        self.record(*self.in_own_namespace(), SUBJECT, "confined", "chroot")
        self.assertEqual(self.assert_sound()["events"], 200200)

    @needs_root
    def test_setuid(self):
        self.record(SUBJECT, "confined", "setuid")
        self.assertEqual(self.assert_sound()["events"], 200200)

    def test_the_spool_is_moved_away(self):
        self.execute(SUBJECT, "confined", "rename", "old", "spool", env=self.preload(OUTPUT="old"))
        self.pack()
        self.assertGreaterEqual(self.assert_cut_short("reach")["events"], 200)

    def test_abrupt_ends_lose_nothing(self):
        for how, status in ("kill", 128 + 9), ("abort", 128 + 6), ("exit", 7):
            with self.subTest(how):
                self.record(SUBJECT, "end_abruptly", how, status=status)
                self.assert_sound()
                self.assertEqual(self.sizes()[MARK_A], 50000)
        self.assert_replays()

    def installers(self):
        return ["prctl", "syscall"] + ["library"] * bool(installed_library("seccomp"))

    def test_a_seccomp_allow_list_ends_the_recording_and_not_the_program(self):
        for how in [*self.installers(), "strict"]:
            with self.subTest(how):
                done = self.record(SUBJECT, "sandboxed", how, "allow")
                self.assertIn("a seccomp filter forbade", done.stderr)
                self.assertEqual(self.assert_cut_short("seccomp filter")["processes"], 1)
                self.assertEqual((self.sizes()[MARK_A], self.sizes()[MARK_B]), (100, 0))

    def test_a_seccomp_filter_that_spares_the_tracer_changes_nothing(self):
        for how in self.installers():
            with self.subTest(how):
                self.record(SUBJECT, "sandboxed", how, "deny")
                facts = self.assert_sound()
                self.assertEqual((facts["processes"], facts["coverage"]["gaps"]), (3, []))
                self.assertEqual(self.sizes()[MARK_B], 20000)

    @unittest.skipUnless(os.uname().machine == "x86_64", "the numbers are x86-64's")
    def test_a_program_that_starts_behind_a_filter_is_not_killed(self):
        self.dir.chmod(0o755)
        sigprocmask, mincore, chmod, lchown = 14, 27, 90, 94
        for number in (sigprocmask, mincore):
            self.record(SUBJECT, "behind_filter", number, SUBJECT, "sandboxed", "already")
        for number in (chmod, lchown) if os.geteuid() == 0 else ():
            self.record(SUBJECT, "behind_filter", number, "setpriv", "--reuid=65534", "true")

    @unittest.skipUnless(os.uname().machine == "x86_64", "the numbers are x86-64's")
    def test_record_tries_the_filter_that_it_is_under(self):
        mincore, acct = 27, 163
        for number, trusted in ((mincore, ""), (acct, "1")):
            done = self.execute(SUBJECT, "behind_filter", number, HEAPREPLAY, "record", "-o", "t",
                                "sh", "-c", 'echo "$HEAPREPLAY_SAFE_FILTERS"')
            self.assertEqual(done.stdout.strip() and "1", trusted)

    def test_other_linkers_give_the_thread_state_no_dynamic_model(self):
        tracers = list(SUBJECTS.glob("libtracer_*.so"))
        if not tracers:
            self.skipTest("neither gold nor lld is installed")
        for tracer in tracers:
            relocations = self.execute("readelf", "--wide", "--relocs", tracer).stdout
            self.assertNotRegex(relocations, "DTPMOD|TLSDESC|__tls_get_addr")
            self.execute(SUBJECT, "known_calls", env={**self.preload(), "LD_PRELOAD": tracer})
            self.pack()
            self.assertEqual(self.assert_sound()["calls"]["free"], 16000)
            shutil.rmtree(self.spool)

    def check_refusal(self, program, cause):
        done = self.record(program, status=1)
        self.assertEqual(len(done.stderr.splitlines()), 1, done.stderr)
        self.assertIn(cause, done.stderr)
        self.assertEqual([path for path in self.dir.iterdir() if path != program], [])

    def test_a_static_program_is_named_as_the_cause(self):
        self.check_refusal(SUBJECTS / "static", "is statically linked")

    def test_a_statically_linked_allocator_is_named_as_the_cause(self):
        self.check_refusal(SUBJECTS / "own_malloc", "has its own malloc")
        done = self.record("sh", "-c", '"$0"', SUBJECTS / "own_malloc")
        self.assertIn("has its own malloc", done.stderr)

    @needs_root
    def test_a_setuid_program_is_named_as_the_cause(self):
        if os.statvfs(self.dir).f_flag & os.ST_NOSUID:
            self.skipTest("this file system ignores the bit")
        program = self.dir / "setuid"
        shutil.copy(SUBJECTS / "early", program)
        os.chown(program, 65534, -1)
        program.chmod(0o4755)
        self.check_refusal(program, "is setuid")

    def peak_memory_of(self, *arguments):
        # From a fresh interpreter, as a child's figure starts at its parent's.
        script = ("import resource, subprocess, sys\n"
                  "subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)\n"
                  "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024)")
        return int(self.execute(sys.executable, "-c", script, HEAPREPLAY, *arguments).stdout)

    def test_memory_does_not_follow_the_length_of_a_trace(self):
        peaks = []
        for pairs in 300000, 2000000:  # the second has 100 MB more of spool
            shutil.rmtree(self.spool, ignore_errors=True)
            self.execute(SUBJECT, "busy", 2, pairs, env=self.preload())
            peaks.append(max(self.peak_memory_of("pack", self.spool, "-o", self.trace),
                             self.peak_memory_of("info", self.trace)))
            self.assertEqual(self.assert_sound()["calls"]["malloc"], 2 * pairs)
        self.assertLess(peaks[1] - peaks[0], 16 << 20)


class HazardsWithStacks(Hazards):
    stacks = True


if __name__ == "__main__":
    unittest.main()
