"""Starting and bounding a capture, with the launcher and without."""
import os
import pty
import shutil
import signal
import stat
import unittest

from harness import HEAPREPLAY
from tracing import MARK_A, MARK_B, MARK_C, SUBJECT, TRACER, TracerCase


class WithoutLauncher(TracerCase):
    def spool_bytes(self):
        return sum(file.stat().st_size for file in self.spool.glob("*.spool"))

    def test_pack_while_the_program_runs_and_again_after_it(self):
        for words in [], ["threads"]:
            with self.subTest(words):
                program = self.start(SUBJECT, "until_told", *words, env=self.preload())
                for _ in range(3):
                    self.pack()
                    self.assert_cut_short("still running")
                self.assertEqual((self.sizes()[MARK_A], self.sizes()[MARK_B]), (1000, 0))
                self.assertEqual(program.communicate(b"\n"), (b"", b""))
                self.pack()
                self.assert_sound()
                self.assertEqual(self.sizes()[MARK_B], 1000)
                shutil.rmtree(self.spool)

    def test_pack_cuts_busy_threads_at_one_moment(self):
        script = 'echo ready; exec "$0" exchange 100000000'
        self.start("sh", "-c", script, SUBJECT, env=self.preload(MAX_SIZE="48M"))
        while self.spool_bytes() < 1 << 20:
            os.sched_yield()
        self.pack()
        self.assertEqual(self.assert_sound(complete=False)["command"][1], "exchange")

    def test_files_are_private_and_hold_no_environment(self):
        self.spool = self.dir / "new" / "spool"
        self.execute(SUBJECT, "known_calls", env={**self.preload(), "TOKEN": "swordfish"}, umask=0)
        self.pack(umask=0)
        self.assertEqual(stat.S_IMODE(self.spool.stat().st_mode), 0o700)
        for file in [self.trace, *self.spool.iterdir()]:
            self.assertEqual(stat.S_IMODE(file.stat().st_mode), 0o600)
            self.assertNotIn(b"swordfish", file.read_bytes())

    def test_without_an_output_the_tracer_does_nothing(self):
        done = self.execute(SUBJECT, "known_calls", env={"LD_PRELOAD": TRACER})
        self.assertEqual((done.stderr, list(self.dir.iterdir())), ("", []))

    def test_it_loads_nothing_but_libc(self):
        maps = self.execute("cat", "/proc/self/maps", env=self.preload()).stdout
        libraries = {line.rpartition("/")[2] for line in maps.splitlines() if ".so" in line}
        self.assertEqual({name for name in libraries if not name.startswith("ld-")},
                         {"libc.so.6", TRACER.resolve().name})

    def test_a_bad_setting_gets_one_line_and_the_program_runs(self):
        for name, value in [("MAX_SIZE", "lots"), ("DELAY", "-1"), ("DURATION", "1.2.3s"),
                            ("STACKS", "1.5"), ("CLOCK", "sundial"), ("MAX_SIZE", "9" * 30),
                            ("OUTPUT", "/dev/null/spool"), ("OUTPUT", "x" * 5000)]:
            with self.subTest(name=name, value=value[:30]):
                done = self.execute(SUBJECT, "known_calls", env=self.preload(**{name: value}))
                self.assertRegex(done.stderr, rf"\Aheapreplay: .*(_{name}|{value}).*\n\Z")
                self.assertFalse(self.spool.exists())

    def test_a_warning_into_a_closed_pipe_does_not_kill_the_program(self):
        reader, writer = os.pipe()
        os.close(reader)
        self.addCleanup(os.close, writer)
        self.execute(SUBJECT, "busy", 0, 1, env=self.preload(DELAY="soon"),
                     preexec_fn=lambda: os.dup2(writer, 2))

    def test_the_size_limit_holds_for_the_whole_tree(self):
        script = 'for i in 1 2 3 4; do "$0" exchange 50000 & done; wait'
        for size in "1.5M", "1536 KiB":
            self.execute("sh", "-c", script, SUBJECT, env=self.preload(MAX_SIZE=size))
            self.assertIn(self.spool_bytes(), range(1500 << 10, (1536 << 10) + 1))
            self.pack()
            self.assert_cut_short("size limit")
            shutil.rmtree(self.spool)

    def test_processes_that_found_no_room_are_counted(self):
        script = '"$0" busy 0 100000; "$0" busy 0 1; "$0" busy 0 1'
        self.execute("sh", "-c", script, SUBJECT, env=self.preload(MAX_SIZE="256K"))
        self.assertRegex(self.pack().stderr, r"\d more processes are missing.*spool was full")

    def test_delay_and_duration_choose_the_middle(self):
        self.execute(SUBJECT, "phases", 1500, env=self.preload(DELAY="1s", DURATION="1.9"))
        self.pack()
        self.assert_sound(unknown_frees=100)
        sizes = self.sizes()
        self.assertEqual((sizes[MARK_A], sizes[MARK_B], sizes[MARK_C]), (0, 100, 0))
        self.assert_replays()

    def test_pack_says_what_is_wrong_with_a_folder(self):
        self.assertIn("No such file", self.pack(status=1).stderr)
        self.spool.mkdir()
        self.assertIn("holds no recording", self.pack(status=1).stderr)
        self.assertEqual(list(self.dir.iterdir()), [self.spool])
        self.heapreplay("pack", self.spool, status=2)


class Record(TracerCase):
    def assert_only_the_trace_is_left(self):
        self.assertEqual(list(self.dir.iterdir()), [self.trace])

    def test_input_output_and_status_are_the_programs(self):
        done = self.record("sh", "-c", "cat; exit 42", input="text", status=42)
        self.assertEqual(done.stdout, "text")
        self.assert_only_the_trace_is_left()

    def test_the_program_inherits_the_signal_state(self):
        def prepare():
            signal.signal(signal.SIGHUP, signal.SIG_IGN)
            signal.signal(signal.SIGCHLD, signal.SIG_IGN)
            signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGUSR2])
        words = ["grep", "^Sig[BI]", "/proc/self/status"]
        self.assertEqual(self.record(*words, preexec_fn=prepare).stdout,
                         self.execute(*words, preexec_fn=prepare).stdout)

    def test_the_trace_is_named_after_the_program(self):
        self.heapreplay("record", SUBJECT, "busy", 0, 1)
        self.assertEqual(self.info(self.dir / "subject.hrt")["events"], 2)

    def test_a_signal_to_the_recorder_ends_the_program_and_leaves_a_trace(self):
        for number in signal.SIGINT, signal.SIGTERM, signal.SIGHUP:
            for send in os.kill, os.killpg:
                recorder = self.start(
                    *self.record_command(SUBJECT, "until_told", "threads"), start_new_session=True,
                    preexec_fn=lambda: signal.signal(number, signal.SIG_DFL))
                send(recorder.pid, number)
                self.assertEqual(recorder.wait(), 128 + number)
                self.assert_sound()
                self.assertEqual(self.sizes()[MARK_A], 1000)
                self.assert_only_the_trace_is_left()

    def test_ctrl_c_on_a_terminal_reaches_the_program_once(self):
        script = 'trap "echo caught" INT; echo ready; read x; sleep 0.2; exit 3'
        child, terminal = pty.fork()
        if child == 0:
            signal.signal(signal.SIGINT, signal.SIG_DFL)
            os.execv(HEAPREPLAY, list(map(str, self.record_command("dash", "-c", script))))
        self.addCleanup(os.close, terminal)
        seen = b""
        for wanted, keys in (b"ready", b"\x03"), (b"caught", b"\n"), (b"wrote", b""):
            while wanted not in seen:
                seen += os.read(terminal, 4096)
            os.write(terminal, keys)
        self.assertEqual(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), 3)
        self.assertEqual(seen.count(b"caught"), 1)
        self.assert_only_the_trace_is_left()

    def test_a_daemon_that_stays_is_left_running(self):
        script = 'exec 3<&0; "$0" until_told <&3 &'
        recorder = self.start(*self.record_command("sh", "-c", script, SUBJECT))
        self.assertEqual(recorder.wait(), 0)
        self.assert_cut_short("still running")
        self.assert_only_the_trace_is_left()
        self.assertIn(b"--wait", recorder.communicate(b"\n")[1])

    def test_limits_come_from_options_or_variables(self):
        self.record(SUBJECT, "busy", 0, 100000, options=["--max-size", "64K"])
        self.assertIn(self.assert_cut_short("size limit")["events"], range(7000, 8192))
        self.record(SUBJECT, "busy", 0, 100000, env={"HEAPREPLAY_MAX_SIZE": "64K"})
        self.assert_cut_short("size limit")
        self.record(SUBJECT, "busy", 0, 100000, options=["--max-size", "1G"],
                    env={"HEAPREPLAY_MAX_SIZE": "64K"})
        self.assert_sound()

    def test_the_window_counts_from_the_launch_for_every_process(self):
        script = '"$0" busy 0 1; sleep 1.5; "$0" busy 0 5000'
        self.record("sh", "-c", script, SUBJECT, options=["--delay", "1s", "--duration", "1h"])
        events = {image["command"][-1]: (image["events"], image["past_events"])
                  for image in self.facts()["images"]}
        self.assertEqual((events.get("1"), events["5000"]), (None, (10000, 0)))

    def test_mistakes_get_one_message_and_run_nothing(self):
        touch = ["touch", "ran"]
        for words, status, message in [
            (["--", "./missing"], 1, "cannot run ./missing"),
            (["-o", "no/such/folder.hrt", *touch], 1, "cannot write"),
            (["--max-size", "1", *touch], 2, "too small"),
            (["--duration", "0", *touch], 2, "--duration"),
            (["--delay", "soon", *touch], 2, "--delay"),
            (["--stacks=0", *touch], 2, "--stacks"),
            (["--stacks", "10", *touch], 2, "--stacks=10"),
            ([], 2, "needs a program"),
        ]:
            with self.subTest(words):
                done = self.heapreplay("record", *words, status=status)
                self.assertRegex(done.stderr, rf"\Aheapreplay: .*{message}.*\n\Z")
                self.assertEqual(list(self.dir.iterdir()), [])

    def test_the_spool_is_kept_when_the_trace_cannot_be_written(self):
        self.trace = "/dev/full"
        done = self.record(SUBJECT, "known_calls", status=1, env={"TMPDIR": self.dir})
        [self.spool], self.trace = self.dir.iterdir(), self.dir / "trace.hrt"
        self.assertIn(f"heapreplay pack {self.spool}", done.stderr)
        self.pack()
        self.assertEqual(self.assert_sound()["calls"]["free"], 16000)

    def test_from_a_folder_that_ld_preload_cannot_name(self):
        home = self.dir / "odd: name"
        (home / "tracer").mkdir(parents=True)
        shutil.copy(TRACER, home / "tracer")
        program = shutil.copy(HEAPREPLAY, home)
        self.execute(program, "record", "-o", self.trace, SUBJECT, "busy", 0, 5)
        self.assertEqual(self.assert_sound()["events"], 10)


if __name__ == "__main__":
    unittest.main()
