"""compare and allocators, as their users meet them."""
import shlex
import shutil
import unittest

from harness import BUILD, HEAPREPLAY
from replaying import ReplayCase, rows


class Compare(ReplayCase):
    def test_each_way_that_mimalloc_numbers_its_version(self):
        versions = {209: "2.0.9", 3010: "3.0.10", 3208: "3.2.8", 10911: "1.9.11", 30403: "3.4.3"}
        options = []
        for number in versions:
            options += ["-a", f"v{number}={BUILD}/tests/replayer/liblike_mimalloc.so",
                        "-e", f"v{number}:VERSION={number}"]
        trace = self.compare(*options, self.synth("small", events=100), passes="memory")
        for number, version in versions.items():
            self.assertEqual(rows(trace)[f"v{number}"]["version"], version)

    def test_a_recorded_program_under_the_default_allocators(self):
        self.heapreplay("record", "--stacks", "-o", "ls.hrt", "--", "ls", "-l", "/")
        done = self.heapreplay("compare", "-n", 2, "-o", "out", "ls.hrt")
        results = self.results()
        trace, = results["traces"]
        info = self.info("ls.hrt")
        self.assertEqual((results["schema"], trace["name"], trace["command"]), (1, "ls", "ls -l /"))
        self.assertEqual((trace["events"], trace["peak_live_bytes"]),
                         (info["events"], info["peak_live_bytes"]))
        self.assertEqual(list(rows(trace))[:4], ["glibc", "liballoc", "jemalloc", "mimalloc"])
        for name, row in rows(trace).items():
            speed = row["ns_per_event"]
            self.assertTrue(0 < speed["low"] <= speed["median"] <= speed["high"], name)
            self.assertGreater(row["peak_rss_bytes"], 0)
            for call in ("malloc", "free"):
                tail = [row["latency_ns"][call][key] for key in ("p50", "p99", "p999", "max")]
                self.assertEqual(tail, sorted(tail))
            self.assertRegex(done.stdout, rf"\n  {name} +\d")
        self.assertIn("jemalloc", rows(trace)["jemalloc"]["library"])
        self.assertEqual(sum(sum(row["columns"]) for row in trace["heatmap"]),
                         info["events"] - info["calls"]["free"])
        self.assertTrue(trace["sites"][0]["frames"])
        for name in ("results.csv", "report.html", "report.md"):
            self.assertTrue((self.dir / "out" / name).exists(), name)
        self.assertTrue(done.stdout.endswith("out/report.html\n"))

    def test_the_measurements_are_saved_without_gnuplot(self):
        done = self.heapreplay("compare", "-a", "glibc", "-n", 1, "-o", "out",
                               self.synth("small", events=100), env={"PATH": self.dir}, status=1)
        self.assertRegex(done.stderr, r"\Aheapreplay: .*gnuplot.*\n\Z")
        self.assertEqual(self.results()["traces"][0]["allocators"][0]["status"], "ok")

    def test_the_stored_command_repeats_the_run(self):
        trace = self.synth("small", events=100).rename(self.dir / "it's $a `trace`.hrt")
        words = ["compare", trace.name, "-a", "a b=glibc", "--no-report", "-n", "1", "-o", "out"]
        self.heapreplay(*words)
        self.assertEqual(shlex.split(self.results()["command"]), ["heapreplay", *words])

    def test_names_are_unique_and_need_not_be_utf_8(self):
        trace = self.synth("small", events=100)
        (self.dir / "b").mkdir()
        shutil.copy(trace, self.dir / "b")
        shutil.copy(trace, self.dir / "caf\udce9.hrt")
        self.compare("-a", "glibc", "small.hrt", "b/small.hrt", "b/small.hrt", "caf\udce9.hrt",
                     passes="memory")
        self.assertEqual([trace["name"] for trace in self.results()["traces"]],
                         ["small", "b/small.hrt", "b/small.hrt (2)", "caf?"])

    @unittest.skipUnless((BUILD / "liballoc/liballoc-classic.so").exists(), "not built")
    def test_a_classic_design_keeps_the_users_settings(self):
        trace = self.compare("-a", "classic:best-fit", "-e",
                             "classic:best-fit:LIBALLOC_CONF=arenas=2",
                             self.synth("small", events=100), passes="memory")
        self.assertEqual(trace["allocators"][0]["environment"],
                         ["LIBALLOC_CONF=design=best-fit,arenas=2"])

    def test_inherited_settings_are_noted(self):
        self.compare("-a", "glibc", self.synth("small", events=100), passes="memory",
                     env={"MALLOC_ARENA_MAX": 3})
        self.assertIn("MALLOC_ARENA_MAX=3", " ".join(self.results()["notes"]))

    def test_a_setting_that_the_allocator_rejects_is_shown(self):
        trace = self.compare("-a", "glibc", "-a", "jemalloc", "-e", "jemalloc:MALLOC_CONF=thp:yes",
                             "-n", 2, self.synth("small", events=100), passes="speed")
        self.assertEqual(rows(trace)["glibc"]["notes"], [])
        note, = rows(trace)["jemalloc"]["notes"]
        self.assertRegex(note, "^It printed: .*thp:yes$")
        self.assertIn(f"  jemalloc: {note}\n", self.done.stdout)

    def test_the_summary_shows_the_tail_of_the_commonest_call(self):
        calls = [f"1: realloc {i * 64:#x} 0x0 20" for i in range(1, 201)]
        self.compare("-a", "glibc", self.log([*calls, "1: free 0x40"]), passes="latency")
        self.assertRegex(self.done.stdout, r"p99.9 realloc +free .*\n  glibc +\d.* +- ")

    def test_wrong_usage_gets_one_message(self):
        trace = self.synth("small", events=100)
        for words, message in (
            (["-a", "jemaloc"], "unknown allocator 'jemaloc' .did you mean 'jemalloc'"),
            (["-a", "x=nothing"], "unknown allocator 'nothing'"),
            (["-a", "=glibc"], "empty name"),
            (["-a", "glibc", "-a", "glibc"], "two allocators are named 'glibc'"),
            (["-a", "glibc", "-e", "glib:A=1"], "named 'glib' .did you mean 'glibc'"),
            (["-e", "A=1"], "not NAME:VAR=VALUE"),
            (["-e", "glibc:LD_PRELOAD=x.so"], "LD_PRELOAD cannot be set"),
            (["-n", "0"], "--rounds"),
            (["--passes", "speed,"], "'' is not one of"),
            (["--touch", "some"], "none, page, all"),
            (["--pin", "1-"], "not a list of CPUs"),
            (["--pin", "99999"], "CPU 99999"),
            (["--timeout", "0"], "longer than 0"),
            (["--fail-over", "5"], "needs --baseline"),
            (["--baseline", "x", "--fail-over", "nan"], "not a percentage"),
        ):
            done = self.heapreplay("compare", *words, "-o", "out", trace, status=2)
            self.assertRegex(done.stderr, rf"\Aheapreplay: .*{message}.*\n\Z")

    def test_a_bad_file_stops_the_run_before_it_begins(self):
        trace = self.synth("small", events=100)
        (self.dir / "junk").write_bytes(bytes(range(256)))
        for words, message in ((["-o", "out", trace, "missing.hrt"], "missing.hrt"),
                               (["-o", "out", trace, "junk"], "junk"),
                               (["-o", "junk/out", trace], "junk")):
            done = self.heapreplay("compare", *self.witness(), *words, status=1)
            self.assertRegex(done.stderr, rf"\Aheapreplay: .*{message}.*\n\Z")
        self.assertFalse((self.dir / "testimony").exists())

    def test_a_trace_that_cannot_be_replayed_spares_the_others(self):
        huge = self.log([f"1: malloc 0x10 {1 << 46}"], "huge.log")
        idle = self.log(["1: free 0x10"], "idle.log")
        trace = self.compare("-a", "glibc", huge, idle, self.synth("small", events=100),
                             passes="memory", status=1)
        self.assertEqual(trace["name"], "small")
        self.assertRegex(self.done.stderr, "huge.log: its 64.0 TiB of live blocks do not fit")
        self.assertIn("idle.log: it has no allocations", self.done.stderr)

    def test_allocators_lists_what_compare_takes(self):
        listing = self.heapreplay("allocators").stdout
        self.assertRegex(listing, r"\njemalloc +yes +\d+\.\d+\.\d+ +/.*libjemalloc")
        self.assertRegex(listing, r"\nliballoc +yes .*/liballoc.so")
        self.assertIn("\nclassic:first-fit ", listing)

    def install_stand_ins(self, folder, *names):
        (self.dir / folder).mkdir(parents=True)
        for name in names:
            shutil.copy(BUILD / "tests/replayer/liblike_mimalloc.so", self.dir / folder / name)

    def test_allocators_are_found_by_the_sonames_of_other_distributions(self):
        """Each has the loader search its own folder, be that lib, lib64 or a multiarch one."""
        sonames = {"jemalloc": "libjemalloc.so.2", "mimalloc": "libmimalloc.so.3",
                   "tcmalloc": "libtcmalloc_minimal.so.4", "snmalloc": "libsnmallocshim.so"}
        self.install_stand_ins("lib64", "libmimalloc.so.2", *sonames.values())
        trace = self.compare(self.synth("small", events=100), passes="memory",
                             env={"LD_LIBRARY_PATH": self.dir / "lib64", "VERSION": 301})
        for name, soname in sonames.items():
            self.assertEqual(rows(trace)[name]["library"], str(self.dir / "lib64" / soname))
        self.assertEqual(rows(trace)["mimalloc"]["version"], "3.0.1")

    def test_an_allocator_built_from_source_is_found_where_the_loader_does_not_look(self):
        self.install_stand_ins("local/lib64", "libsnmallocshim.so")
        apart = ["unshare", "--map-root-user", "--mount", "sh", "-c",
                 'mount --bind local /usr/local && exec "$@"', "-"]
        if self.execute(*apart, "true", status=None).returncode:
            self.skipTest("this user may not have a mount namespace")
        self.assertRegex(self.execute(*apart, HEAPREPLAY, "allocators").stdout,
                         r"\nsnmalloc +yes .*/usr/local/lib64/libsnmallocshim.so")


if __name__ == "__main__":
    unittest.main()
