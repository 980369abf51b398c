"""`explain`, and the split that `compare` stores, on heaps whose waste has a known cause."""
import json
import os
import resource
import shutil
import tempfile
import unittest
from pathlib import Path
from xml.etree import ElementTree

from harness import BUILD, HEAPREPLAY
from replaying import MIB, ReplayCase, planted, rows

SURVIVORS = BUILD / "tests/replayer/survivors"
FORKING = BUILD / "tests/replayer/forking"
TABLE_BYTES, SESSIONS, SESSION_BYTES = 200_000 * 48, 2000, 200


class ExplainCase(ReplayCase):
    recordings = tempfile.TemporaryDirectory(prefix="heapreplay-test-")

    def recording(self, name, *options, program=SURVIVORS):
        path = Path(self.recordings.name) / f"{name}{''.join(options)}.hrt"
        if not path.exists():
            self.heapreplay("record", *options, "-o", path, "--", program, name)
        return path

    def check_split(self, split):
        parts = split["parts"]
        self.assertEqual(sum(parts.values()), split["resident_bytes"])
        cells, cell_bytes = split["map"]["cells"], split["map"]["cell_bytes"]
        slack = 2 * cell_bytes + MIB // 4 * split["processes"]
        self.assertAlmostEqual(cells.count("0") * cell_bytes, parts["returnable"], delta=slack)
        mapped = split["resident_bytes"] - parts["unmapped_huge"] - parts["unseen"]
        self.assertAlmostEqual(len(cells) * cell_bytes, mapped, delta=slack)

    def explain(self, trace, *arguments, **options):
        found = json.loads(self.heapreplay("explain", "--json", "--max-quiet", 0, *arguments, trace,
                                           **options).stdout)
        self.check_split(found)
        return found

    def assert_mib(self, value, mib):
        self.assertAlmostEqual(value / MIB, mib, delta=1)


class Sites(ExplainCase):
    def test_the_survivor_comes_before_a_larger_table_under_every_allocator(self):
        for allocator in ("glibc", "jemalloc", "mimalloc", "tcmalloc", "liballoc"):
            with self.subTest(allocator):
                found = self.explain(self.recording("planted", "--stacks"), "-a", allocator,
                                     "--at", "end", "--top", 0)
                site = found["sites"][0]
                self.assertEqual(site["frames"][0]["function"], "remember_session")
                self.assertTrue(site["frames"][0]["file"].endswith("survivors.c"))
                self.assertEqual((site["blocks"], site["live_bytes"], site["least_size"]),
                                 (SESSIONS, SESSIONS * SESSION_BYTES, SESSION_BYTES))
                self.assertGreater(site["pinned_bytes"], 6 * MIB)
                self.assertGreater(site["mean_age_ns"], 190e6)
                self.assertAlmostEqual(sum(site["pinned_bytes"] for site in found["sites"]),
                                       found["parts"]["pinned"], delta=len(found["sites"]))
                self.assertIn("remember_session", " ".join(found["diagnosis"]))

    def test_a_dense_peak_points_to_the_waste_that_follows(self):
        found = self.explain(self.recording("planted", "--stacks"))
        self.assertIn("--at end", found["diagnosis"][-1])

    def test_without_stacks_it_is_named_by_size_and_thread(self):
        trace = self.recording("thread")
        site = self.explain(trace, "--at", "end", "--memory-rounds", 3)["sites"][0]
        self.assertEqual((site["frames"], site["most_size"], site["top_threads"][0]["thread"]),
                         ([], SESSION_BYTES, 1))
        folded = self.heapreplay("explain", "--at", "end", "--folded", "--memory-rounds", 1, trace)
        self.assertRegex(folded.stdout, r"^thread 1;2,000 blocks of 200 B \d{7}\n")

    def test_sampled_stacks_are_scaled_up(self):
        found = self.explain(self.recording("planted", "--stacks=4"), "--at", "end")
        self.assertEqual(found["sites"][0]["frames"][0]["function"], "remember_session")
        self.assertAlmostEqual(found["sites"][0]["blocks"], SESSIONS, delta=SESSIONS / 4)
        self.assertIn("estimates", " ".join(found["notes"]))

    def test_a_log_without_a_clock_gives_ages_in_events(self):
        lines = [f"1: malloc {0x10000 + 0x100 * i:#x} 200" for i in range(1000)]
        lines += [f"1: free {0x10000 + 0x100 * i:#x}" for i in range(1000) if i % 100]
        site, = self.explain(self.log(lines), "--at", "end")["sites"]
        self.assertEqual((site["blocks"], site["oldest_age_events"]), (10, 1989))


class Parts(ExplainCase):
    def test_returnable_is_what_malloc_trim_gives_back(self):
        given_back = int(self.execute(SURVIVORS, "trimmed").stdout)
        found = self.explain(self.recording("trimmed"), "--at", "end")
        self.assertGreater(given_back, 10 * MIB)
        self.assertAlmostEqual(found["parts"]["returnable"] / given_back, 1, delta=0.05)
        self.assertIn("malloc_trim", found["diagnosis"][1])

    def test_rounding_and_headers_are_not_pinned(self):
        parts = self.explain(self.recording("table"), "--thp", "off")["parts"]
        for part, share in (("live", 48), ("rounding", 8), ("headers", 8), ("pinned", 0)):
            self.assertAlmostEqual(parts[part], TABLE_BYTES * share / 48, delta=16384, msg=part)
        found = self.explain(self.recording("table"), "-a", "jemalloc", "--thp", "off")
        self.assertEqual((found["parts"]["rounding"], found["parts"]["headers"]), (0, 0))
        self.assertIn("dense", found["diagnosis"][1])

    def test_what_the_program_never_touched_is_not_live_whether_resident_or_not(self):
        found = self.explain(self.recording("reserve", program=FORKING), "--thp", "off")
        self.assert_mib(found["parts"]["live"], 26)
        self.assertGreater(found["untouched_bytes"], 10 * MIB)
        filled = self.explain(self.recording("reserve", program=FORKING), "--thp", "off",
                              "-e", "glibc:MALLOC_PERTURB_=1")
        self.assertLess(filled["parts"]["live"], 27 * MIB)
        self.assertGreater(filled["parts"]["unused"], 10 * MIB)
        self.assertLess(filled["map"]["cells"].count("5") * filled["map"]["cell_bytes"], 27 * MIB)

    def test_the_allocators_peak_is_split_and_not_that_of_the_live_bytes(self):
        lines = [f"1: malloc 0x1000 {8 * MIB}", "1: free 0x1000"]
        lines += ["1: malloc 0x1000 100", "1: free 0x1000"] * 2000
        for behaviour, part in (("bloat", "returnable"), ("spike", "unseen")):
            found = self.explain(self.log(lines), *planted(behaviour, at=1000))
            self.assert_mib(found["resident_bytes"], 64)
            self.assertGreater(found["parts"][part], 55 * MIB)

    def test_a_few_more_pages_after_the_blocks_are_gone_do_not_move_the_peak(self):
        lines = [f"1: malloc {0x10000 + 0x10000 * i:#x} 20000" for i in range(1000)]
        lines += [f"1: free {0x10000 + 0x10000 * i:#x}" for i in range(0, 1000, 2)]
        lines += ["1: malloc 0x1000 100000"]
        found = self.explain(self.log(lines), "--thp", "off")
        self.assertEqual(found["parts"]["live"], 1000 * 20000)
        self.assertGreater(found["parts"]["unseen"], 0)

    @unittest.skipUnless(os.geteuid() == 0, "only root can see huge pages")
    def test_partly_released_huge_pages_are_a_part(self):
        trace = self.synth("small", events=2000)
        if self.explain(trace, *planted("bloat"))["huge_bytes"] < 60 * MIB:
            self.skipTest("the kernel has no huge page to give")
        found = self.explain(trace, *planted("riddled"), "--at", "end")
        self.assertGreater(found["parts"]["unmapped_huge"], found["parts"]["returnable"])


class Processes(ExplainCase):
    def test_shared_pages_count_once_and_copies_apart_without_any_privilege(self):
        trace = self.recording("forked", "--stacks")
        drop = ["setpriv", "--bounding-set", "-all"] if os.geteuid() == 0 else []
        done = self.execute(*drop, HEAPREPLAY, "explain", "--json", "--thp", "off", trace)
        found = json.loads(done.stdout)
        self.check_split(found)
        self.assertEqual(found["processes"], 4)
        self.assert_mib(found["parts"]["live"], TABLE_BYTES / MIB)
        self.assert_mib(found["parts"]["copies"], TABLE_BYTES / 2 / MIB)
        sites = {site["frames"][0]["function"]: site for site in found["sites"]}
        self.assertEqual(sites["remember_session"]["blocks"], SESSIONS)
        self.assert_mib(sites["remember_session"]["pinned_bytes"], 7.5)
        self.assert_mib(sites["add_row"]["pinned_bytes"], 100_000 * 64 / MIB)

    def test_compare_stores_splits_that_add_up_to_its_totals_and_explain_agrees(self):
        trace = self.recording("prefork", program=FORKING)
        options = ["--max-quiet", 0, "--thp", "off"]
        results = self.compare("-a", "glibc", "-a", "liballoc", *options, trace, passes="memory")
        for row in results["allocators"]:
            for time in ("peak", "settled"):
                split = row["total"][f"{time}_split"]
                self.check_split(split)
                self.assertEqual(split["resident_bytes"], row["total"][f"{time}_bytes"])
        total = rows(results)["glibc"]["total"]
        self.assertEqual([each["process"] for each in total["peak_split"]["map"]["processes"]],
                         [1, 2, 3, 4, 5])
        for time, mib in (("peak", 32 + 4 * 16), ("settled", 32 + 4 * 4)):
            found = self.explain(trace, *options, "--at", time)
            self.assertAlmostEqual(found["resident_bytes"], total[f"{time}_bytes"],
                                   delta=2 * total[f"{time}_resolution_bytes"])
            self.assert_mib(found["parts"]["live"], mib)
        self.assert_mib(self.explain(trace, *options, "--process", 3)["resident_bytes"], 16)

    def test_a_wrapper_that_outlives_the_program_is_not_its_end(self):
        self.heapreplay("record", "-o", "t.hrt", "--", "sh", "-c", '"$0" table; :', SURVIVORS)
        self.assert_mib(self.explain("t.hrt", "--at", "end")["parts"]["live"], TABLE_BYTES / MIB)


class Output(ExplainCase):
    def test_the_folder_has_the_page_the_map_and_folded_stacks_with_names_as_text(self):
        name = "<img src=x>`touch run`'\x1b[2J"
        trace = shutil.copy(self.recording("planted", "--stacks"), self.dir / f"{name}.hrt")
        done = self.heapreplay("explain", "--at", "end", "-o", "out", trace)
        self.assertRegex(done.stdout, r"(?s)pinned .*Diagnosis.*remember_session.*out/explain.html")
        self.assertNotIn("\x1b", done.stdout)
        out = self.dir / "out"
        page = (out / "explain.html").read_text()
        self.assertEqual((page.count("<img "), list(self.dir.rglob("run"))), (3, []))
        self.assertIn("remember_session", page)
        chart = ElementTree.parse(out / "explain-map.svg").getroot()
        self.assertIn("under 25% full", "".join(chart.itertext()))
        found = json.loads((out / "explain.json").read_text())
        stack, weight = (out / "explain.folded").read_text().splitlines()[0].rsplit(" ", 1)
        self.assertRegex(stack, r";main;.*;remember_session$")
        self.assertEqual(int(weight), found["sites"][0]["pinned_bytes"])

    def test_the_name_of_a_symbol_stays_text_in_every_output(self):
        name = "<script>|`touch run`;\"'\n$(id)![a](b)\x1b[2J\u202e\udc9b%n 12"
        self.execute("objcopy", "--strip-debug", "--remove-section=.note.gnu.build-id",
                     f"--redefine-sym=remember_session={name}", SURVIVORS, "renamed")
        self.heapreplay("record", "--stacks", "-o", "app.hrt", "--", "./renamed", "planted")
        done = self.heapreplay("explain", "--at", "end", "-o", "out", "app.hrt", errors="strict")
        out = self.dir / "out"
        page, markdown, folded, data = ((out / f"explain.{ending}").read_text(encoding="utf-8")
                                        for ending in ("html", "md", "folded", "json"))
        for text in done.stdout, page, markdown, folded:
            self.assertIn("touch run", text)
            self.assertNotRegex(text, "[\x1b\u202e]|\n\\$\\(id")
        self.assertNotIn("<script>|", page + markdown)
        self.assertNotIn("![a]", markdown)
        self.assertRegex(folded, r"^[^\n]*;serve;<script>[^;\n]*_12 \d+\n")
        self.assertIn("<script>|`", json.loads(data)["sites"][0]["frames"][0]["function"])
        chart = ElementTree.parse(out / "explain-sites.svg").getroot()
        self.assertIn("<script>|`", "".join(chart.itertext()))
        self.assertEqual(list(self.dir.rglob("run")), [])

    def test_what_cannot_be_explained_gets_its_reason(self):
        trace = self.synth("small", events=2000)
        for arguments, status, reason in ((["--at", "settled"], 1, "no quiet stretch"),
                                          (planted("crash", at=100), 1, "Segmentation fault"),
                                          (["-a", "glibc", "-a", "jemalloc"], 2, "one allocator"),
                                          (["--at", "start"], 2, "peak"),
                                          (["--json", "--folded"], 2, "exclude")):
            done = self.heapreplay("explain", *arguments, trace, status=status)
            self.assertIn(reason, done.stderr)
            self.assertEqual(done.stdout, "")

    def test_no_room_for_the_list_of_blocks_costs_compare_only_the_split(self):
        def limit_files():
            resource.setrlimit(resource.RLIMIT_FSIZE, (4 * MIB, 4 * MIB))
        row, = self.compare("-a", "glibc", self.recording("table"), passes="memory",
                            preexec_fn=limit_files)["allocators"]
        self.assertGreater(row["total"]["peak_bytes"], TABLE_BYTES)
        self.assertNotIn("peak_split", row["total"])
        self.assertIn("could not be split", " ".join(row["notes"]))


if __name__ == "__main__":
    unittest.main()
