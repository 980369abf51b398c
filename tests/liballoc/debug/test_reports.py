"""What the debug build says: its reports, its leak search, its log, and memcheck's view of it."""
import re
import resource
import shutil
import signal
import unittest

from harness import BUILD, SOURCE, Case

HERE = BUILD / "tests" / "liballoc" / "debug"
SUBJECT = HERE / "subject"
LIBRARY = BUILD / "liballoc" / "liballoc-debug.so"
SIZES = [40, 5000, 3_000_000]
ABORTED = -signal.SIGABRT

resource.setrlimit(resource.RLIMIT_CORE, (0, 0))


def stack(report, heading):
    """The functions under a heading, innermost first."""
    frames = re.search(rf"^  {heading}:\n((?:    #.*\n)+)", report, re.MULTILINE)
    return re.findall(r"#\d+ (\S+)", frames[1]) if frames else None


class Subject(Case):
    def do(self, *deed, conf="", **options):
        return self.execute(SUBJECT, *deed, env={"LIBALLOC_CONF": conf}, **options)


class Reports(Subject):
    def test_name_the_block_and_both_stacks(self):
        for deed, headline in [
            ("overrun", "overrun: at offset {size} of block {block} of {size} bytes"),
            ("write_after_free", "write after free: at offset 3 of block {block} of {size} bytes"),
            ("double_free", "double free: block {block} of {size} bytes"),
        ]:
            for size in SIZES:
                with self.subTest(deed=deed, size=size):
                    done = self.do(deed, size, status=ABORTED)
                    self.assertEqual(done.stderr.splitlines()[0], "liballoc: " + headline.format(
                        size=size, block=done.stdout.strip()))
                    self.assertEqual(stack(done.stderr, "allocated at")[:4],
                                     ["make_block", "announced_block", deed, "main"])
                    freeing = "noticed at" if deed == "overrun" else "freed at"
                    self.assertEqual(stack(done.stderr, freeing)[:2], ["drop_block", deed])

    def test_addr2line_finds_the_call(self):
        report = self.do("double_free", status=ABORTED).stderr
        module, offset = re.search(r"make_block \((.*)\+(0x\w+)\)", report).groups()
        line = int(re.search(r":(\d+)", self.execute("addr2line", "-e", module, offset).stdout)[1])
        source = (SOURCE / "tests/liballoc/debug/subject.c").read_text().splitlines()
        self.assertIn("la_calloc", source[line - 1])

    def test_a_guard_page_stops_the_instruction_that_errs(self):
        for deed in ["overrun", "write_after_free"]:
            report = self.do(deed, 48, conf="guard_pages=on", status=ABORTED).stderr
            self.assertEqual(stack(report, "noticed at")[:2], [deed, "main"])

    def test_guard_from_spares_smaller_blocks(self):
        report = self.do("overrun", 48, conf="guard_pages=on,guard_from=49", status=ABORTED).stderr
        self.assertEqual(stack(report, "noticed at")[0], "drop_block")

    def test_other_faults_stay_the_programs(self):
        done = self.do("crash_elsewhere", conf="guard_pages=on", status=-signal.SIGSEGV)
        self.assertEqual(done.stderr, "")

    def test_stack_depth(self):
        for depth in [1, 3]:
            report = self.do("double_free", conf=f"stack_depth={depth}", status=ABORTED).stderr
            self.assertEqual(stack(report, "allocated at"),
                             ["make_block", "announced_block", "double_free"][:depth])

    def test_without_a_quarantine_a_double_free_still_aborts(self):
        report = self.do("double_free", conf="quarantine=0", status=ABORTED).stderr
        self.assertIn("freed long ago", report)

    def test_the_log_has_every_call(self):
        log = self.do("make_calls", 40, conf="log=on,log_descriptor=1").stdout
        calls = re.findall(r"^liballoc: thread \d+: (.*) from 0x\w+$", log, re.MULTILINE)
        self.assertRegex("; ".join(calls),
                         r"malloc\(40\) = (\w+); realloc\(\1, 80\) = (\w+); free\(\2\); "
                         r"memalign\(64, 40\) = (\w+); free\(\3\); "
                         r"calloc\(1, 40\) = (\w+); free\(\4\)$")


class Leaks(Subject):
    def test_lost_blocks_are_reported(self):
        for deed, blocks in [("lose_one", 1), ("lose_a_cycle", 3), ("lose_through_free", 1)]:
            for size in SIZES:
                for conf in ["", "guard_pages=on"]:
                    with self.subTest(deed=deed, size=size, conf=conf):
                        report = self.do(deed, size, conf=conf).stderr
                        self.assertIn(f"leaked {blocks * size} bytes in {blocks} block", report)
                        self.assertEqual(stack(report, "allocated at")[:2], ["make_block", deed])

    def test_reachable_blocks_are_not(self):
        for size in SIZES:
            self.assertEqual(self.do("keep_in_every_way", size).stderr, "")

    def test_settings(self):
        self.do("lose_one", conf="leak_status=23", status=23)
        self.do("behave", conf="leak_status=23")
        self.assertEqual(self.do("lose_one", conf="leaks=off").stderr, "")


class Unwinding(Subject):
    def test_takes_no_descriptor_and_exports_no_unwinder(self):
        self.do("count_descriptors")

    def test_survives_plugins_that_come_and_go(self):
        report = self.do("reload_plugins", HERE / "libplugin_4000.so", HERE / "libplugin_400.so",
                         status=ABORTED).stderr
        self.assertEqual(stack(report, "allocated at")[:3],
                         ["make_in_plugin", "reload_plugins", "main"])

    def test_does_not_wait_for_the_loader(self):
        self.do("unwind_beside_the_loader", timeout=120)


class RealPrograms(Case):
    def test_give_the_same_output_and_no_report(self):
        python = "import json, threading; t = threading.Thread(target=lambda: print(" \
                 "len(json.dumps([str(i) * 9 for i in range(20000)])))); t.start(); t.join()"
        # From 3.12 Python does leak its interned strings, as valgrind finds too.
        leaks = self.execute("/usr/bin/python3", "-c", "import sys; "
                             "print('on' if sys.version_info < (3, 12) else 'off', end='')").stdout
        for command in [["ls", "-lR", SOURCE / "liballoc"], ["/usr/bin/python3", "-c", python]]:
            expected = self.execute(*command).stdout
            done = self.execute(*command, env={"LD_PRELOAD": LIBRARY, "PYTHONMALLOC": "malloc",
                                               "LIBALLOC_CONF": f"leaks={leaks}"})
            self.assertEqual((done.stdout, done.stderr), (expected, ""))

    def test_can_load_the_library_late(self):
        script = f"import ctypes; l = ctypes.CDLL({str(LIBRARY)!r}); " \
                 "l.la_malloc.restype = ctypes.c_void_p; p = ctypes.c_void_p(l.la_malloc(9)); " \
                 "l.la_free(p); l.la_free(p)"
        report = self.execute("/usr/bin/python3", "-c", script, status=ABORTED).stderr
        self.assertIn("ffi_call", stack(report, "freed at"))


@unittest.skipUnless(shutil.which("valgrind"), "needs valgrind")
class Memcheck(Case):
    def check(self, deed, status):
        return self.execute("valgrind", "-q", "--leak-check=full", "--error-exitcode=9", SUBJECT,
                            deed, 40, status=status).stderr

    def test_a_correct_program_is_clean(self):
        self.assertEqual(self.check("behave", 0), "")

    def test_each_mistake_gets_one_true_report(self):
        for deed, *phrases in [
            ("overrun", "Invalid write of size 1", "0 bytes after a block of size 40 alloc'd"),
            ("write_after_free", "Invalid write", "3 bytes inside a block of size 40 free'd"),
            ("write_to_freed_object", "Invalid write", "3 bytes inside a block of size 40 free'd"),
            ("double_free", "Invalid free", "drop_block"),
            ("branch_on_uninitialised", "depends on uninitialised value"),
            ("lose_a_cycle", "120 (40 direct, 80 indirect) bytes in 1 blocks are definitely lost"),
        ]:
            with self.subTest(deed=deed):
                report = self.check(deed, 9)
                for phrase in phrases:
                    self.assertIn(phrase, report)
                self.assertEqual(len(re.findall(r"^==\d+== \S", report, re.MULTILINE)), 1, report)


if __name__ == "__main__":
    unittest.main()
