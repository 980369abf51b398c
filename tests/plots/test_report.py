"""What the report says, for results whose right reading is known."""
import base64
import itertools
import re
import shutil
import struct
import unittest
from xml.etree import ElementTree

import harness
from made_up import THIRTEEN, allocator, failed, field_of, latency, results, trace
from reading import SVG, ReportCase, colours_in, texts_in

CHARTS = ["time-memory", "throughput", "scaling", "latency", "latency-size", "memory",
          "fragmentation", "fragmentation-timeline", "heatmap", "sites"]


def one_trace(*allocators, **settings):
    return results([trace("app", list(allocators))], **settings)


def two_allocators():
    return one_trace(allocator("glibc", 40, 60), allocator("mimalloc", 10, 90))


class Answer(ReportCase):
    def answer(self, *allocators):
        self.report(one_trace(*allocators))
        self.assertIn("Fastest", self.page().tables[0][0])
        return self.page().table("Fastest")["app"]

    def test_it_names_the_winners_the_margins_and_the_preload_line(self):
        row = self.answer(allocator("glibc", 40, 80), allocator("jemalloc", 20, 60),
                          allocator("mimalloc", 10, 90, environment=["MI_X=a b"]))
        self.assertEqual(row["Fastest"], "mimalloc / 10.0 ns/event")
        self.assertEqual(row["Its time"], "0.25× of glibc / a clear lead: jemalloc takes 2.00×")
        self.assertEqual(row["Smallest"], "jemalloc / 60.0 MiB at the peak")
        self.assertEqual(row["Its RSS"], "0.75× of glibc / a clear lead: glibc takes 1.33×")
        self.assertIn("env LD_PRELOAD=/opt/lib/mimalloc.so 'MI_X=a b' ./your-program",
                      self.page().code[0])

    def test_the_preload_line_works_for_a_folder_with_a_space(self):
        library = self.dir / "my libs/libmine.so"
        library.parent.mkdir()
        shutil.copy(harness.BUILD / "liballoc/liballoc.so", library)
        self.answer(allocator("mine", library=str(library)))
        line = self.page().code[0].replace("./your-program", "cat /proc/self/maps")
        self.assertIn("my libs/libmine.so", self.execute("sh", "-c", line).stdout)

    def test_a_difference_inside_the_noise_is_a_tie(self):
        noisy = allocator("liballoc", 19, 60.05, rounds=[15, 25, 19, 16, 24, 18, 22])
        row = self.answer(allocator("glibc", 20, 60), noisy, allocator("jemalloc", 40, 90))
        self.assertIn("a tie with glibc", row["Its time"])
        self.assertIn("a tie with liballoc", row["Its RSS"])
        self.assertEqual([(row["time_verdict"], row["rss_verdict"]) for row in self.rows()],
                         [("", ""), ("tie", "tie"), ("slower", "larger")])
        self.assertIn("a tie", " ".join(texts_in(self.out / "app-throughput.svg")))

    def test_one_round_proves_no_lead(self):
        row = self.answer(allocator("glibc", 20, rounds=[20]), allocator("x", 10, rounds=[10]))
        self.assertIn("too few rounds", row["Its time"])

    def test_a_failed_allocator_is_shown_with_its_reason_and_never_wins(self):
        row = self.answer(allocator("glibc"), allocator("fast", 1, 1, status="timed out"))
        self.assertEqual(row["Fastest"].split()[0], "glibc")
        self.assertEqual(self.page().table("ns/event")["fast"]["ns/event"], "failed: timed out")
        self.assertIn("failed: timed out", texts_in(self.out / "app-throughput.svg"))
        self.assertEqual([self.rows()[1][key] for key in ("status", "ns_per_event", "free_p50_ns")],
                         ["timed out", "", ""])

    def test_a_failed_baseline_gives_no_ratios(self):
        row = self.answer(failed("glibc"), allocator("liballoc"))
        self.assertIn("no ratio to glibc", row["Its time"])

    def test_all_failed(self):
        row = self.answer(failed("glibc"), failed("liballoc", "out of memory"))
        self.assertEqual(row["Its time"], "not measured")
        self.assertIn("out of memory", self.page().text)


class Figures(ReportCase):
    def test_fragmentation_is_split_at_the_live_peak(self):
        self.report(two_allocators())
        self.assertIn("10.0% internal, 70.0% external",
                      texts_in(self.out / "app-fragmentation.svg"))
        row = self.rows()[1]
        self.assertEqual((row["internal_fragmentation"], row["external_fragmentation"]),
                         ("0.1", "0.7"))

    def test_nothing_is_claimed_beyond_the_timer_or_the_number_of_calls(self):
        self.report(one_trace(allocator("glibc", latency_ns={"malloc": latency(2, count=500)})))
        row = self.page().table("p99.99")["glibc"]
        self.assertEqual([row[column] for column in ("p50", "p99", "p99.9", "p99.99")],
                         ["≤10 ns", "32 ns", "–", "–"])

    def test_a_program_that_only_reallocs_has_its_latency_shown(self):
        self.report(one_trace(allocator("glibc", latency_ns={"realloc": latency(50)})))
        self.assertIn("realloc", texts_in(self.out / "app-latency.svg"))

    def test_sites_behind_one_wrapper_are_told_apart_by_their_callers(self):
        sites = [{"frames": ["xmalloc", "grow", caller, "main"], "calls": 1, "bytes": 9}
                 for caller in ("parse", "print")]
        self.report(results([trace("app", [allocator("glibc")], sites=sites)]))
        self.assertIn("xmalloc … ← print  #2", texts_in(self.out / "app-sites.svg"))

    def test_a_site_is_named_after_a_symbol_rather_than_an_offset(self):
        sites = [{"frames": ["libdb.so+0x10", "db_malloc", caller], "calls": 1, "bytes": 9}
                 for caller in ("parse", "print")]
        self.report(results([trace("app", [allocator("glibc")], sites=sites)]))
        self.assertIn("db_malloc ← print  #2", texts_in(self.out / "app-sites.svg"))

    def test_scaling_takes_a_log_axis_only_for_rates_that_are_far_apart(self):
        for ns, title in (15, "million events/s"), (2, "million events/s (log scale)"):
            self.report(one_trace(allocator("glibc", 20), allocator("other", ns)))
            self.assertIn(title, texts_in(self.out / "app-scaling.svg"))

    def test_a_very_wide_interval_is_cut_off_and_said_to_be(self):
        note = "Intervals at the edge are cut off."
        wide = {"median": 10, "low": 0.01, "high": 10000}
        unsure = allocator("other", 10, ns_per_event=wide,
                           scaling=[{"copies": 2, "ns_per_event": wide}])
        for other, is_cut in (allocator("other", 10), False), (unsure, True):
            self.report(one_trace(allocator("glibc", 20), other))
            for chart in "scaling", "throughput", "time-memory":
                texts = texts_in(self.out / f"app-{chart}.svg")
                self.assertEqual(note in texts, is_cut)
                ticks = [float(text) for text in texts if re.fullmatch(r"[\d.]+", text)]
                self.assertTrue(40 < max(ticks) < 800, texts)

    def test_latency_csv_has_each_call_and_band(self):
        self.report(one_trace(allocator("glibc")))
        rows = self.rows("latency.csv")
        self.assertEqual(len(rows), 3 + 6 * 3)
        self.assertEqual([(row["call"], row["with_touch"], row["p99_ns"]) for row in rows[:2]],
                         [("malloc", "no", "158"), ("malloc", "yes", "317")])

    def test_the_caveats_follow_the_settings(self):
        self.report(one_trace(allocator("glibc"), touch="none"))
        for warning in ("on a clock", "ask for huge pages", "never written"):
            self.assertIn(warning, self.page().text)
        self.report(one_trace(allocator("glibc"), pace="recorded", thp="off"))
        for warning in ("on a clock", "ask for huge pages", "never written"):
            self.assertNotIn(warning, self.page().text)

    def test_the_summary_is_the_geometric_mean_and_owns_up_to_gaps(self):
        self.report(results([
            trace("a", [allocator("glibc", 40, 60), allocator("x", 5, 60), allocator("y", 1)]),
            trace("b", [allocator("glibc", 10, 60), allocator("x", 20, 240), failed("y")]),
            trace("c", [allocator("x", 10), allocator("glibc", 999)]),
        ]))
        table = self.page().table("Faster / tie / slower")
        self.assertEqual((table["x"]["Time"], table["x"]["Peak RSS"]), ("0.50×", "2.00×"))
        self.assertEqual(table["x"]["Faster / tie / slower"], "1 / 0 / 1")
        self.assertIn("only 1 of 2 traces", table["y"]["Time"])
        self.assertIn("over 2 traces. Traces with another baseline", self.page().text)
        self.assertNotIn("y", [text[0] for text in texts_in(self.out / "summary-time-memory.svg")])

    def test_a_file_with_only_the_first_keys_is_enough(self):
        percentiles = {"p50": 20, "p99": 90, "p999": 400, "max": 9000}
        self.report({"schema": 1, "machine": {}, "traces": [{
            "name": "app", "events": 10, "peak_live_bytes": 1000,
            "allocators": [
                {"name": name, "library": "", "status": "ok", "peak_rss_bytes": ns << 20,
                 "ns_per_event": {"median": ns, "low": ns - 1, "high": ns + 1},
                 "latency_ns": {"malloc": percentiles, "free": {}}}
                for name, ns in (("glibc", 30), ("liballoc", 10))],
        }]})
        self.assertIn("0.33×", self.page().table("Fastest")["app"]["Its time"])
        self.assertEqual({path.name for path in self.out.glob("*.svg")},
                         {"app-time-memory.svg", "app-throughput.svg", "app-latency.svg"})


class Files(ReportCase):
    def test_every_chart_is_drawn_embedded_and_linked(self):
        self.assertEqual(self.report(two_allocators()).stdout, "out/report.html\n")
        files = self.files()
        self.assertEqual(set(files), {
            "results.json", "results.csv", "latency.csv", "report.html", "report.md",
            *(f"app-{chart}.{ending}" for chart in CHARTS for ending in ("svg", "gp", "dat"))})
        charts = [f"app-{chart}.svg" for chart in CHARTS]
        links = re.findall(r"!\[.*\]\((.*)\)", files["report.md"].decode())
        self.assertCountEqual(links, charts)
        tags = self.page().tags
        self.assertEqual([base64.b64decode(at["src"].removeprefix("data:image/svg+xml;base64,"))
                          for _, at in tags if "src" in at], [files[link] for link in links])
        anchors = {"#" + at["id"] for _, at in tags if "id" in at}
        self.assertLessEqual({at["href"] for _, at in tags if "href" in at}, anchors)

    @unittest.skipUnless(shutil.which("rsvg-convert"), "needs librsvg2-bin")
    def test_each_script_redraws_its_chart_pixel_for_pixel(self):
        self.report(two_allocators())
        for chart in CHARTS:
            svg = self.out / f"app-{chart}.svg"
            compact_size = svg.stat().st_size
            self.execute("rsvg-convert", "-o", "before.png", svg)
            svg.unlink()
            self.assertEqual(self.execute("gnuplot", f"app-{chart}.gp", cwd=self.out).stderr, "")
            self.execute("rsvg-convert", "-o", "after.png", svg)
            self.assertEqual((self.dir / "before.png").read_bytes(),
                             (self.dir / "after.png").read_bytes(), chart)
            self.assertLess(compact_size, 0.6 * svg.stat().st_size)

    def test_redrawing_in_place_changes_nothing(self):
        self.report(two_allocators())
        before = self.files()
        self.heapreplay("report", "-o", "out", "out")
        self.assertEqual(self.files(), before)

    def test_png_and_pdf_come_on_request_and_never_go_stale(self):
        self.report(two_allocators(), options=["--png", "--pdf"])
        files = self.files()
        for chart in CHARTS:
            self.assertEqual(struct.unpack(">I", files[f"app-{chart}.png"][16:20]), (1800,))
            self.assertTrue(files[f"app-{chart}.pdf"].startswith(b"%PDF"))
        self.report(two_allocators())
        self.assertEqual([*self.out.glob("*.png"), *self.out.glob("*.pdf")], [])

    def test_brief_draws_only_the_summary(self):
        self.report(results([trace(name, field_of(THIRTEEN[:2])) for name in "ab"]),
                    options=["--brief"])
        self.assertEqual({path.name.split("-")[0] for path in self.out.glob("*.svg")}, {"summary"})
        self.assertEqual(len(self.rows()), 4)

    def test_an_allocator_keeps_its_own_colour_throughout(self):
        self.report(results([trace("a", field_of(THIRTEEN)), trace("b", field_of(THIRTEEN[::-1]))]))
        html = (self.out / "report.html").read_text()
        swatches = set(re.findall(r'background:#(\w{6})"></i>(?:<b>)?([^<]+)', html))
        self.assertEqual(len(swatches), 13)
        colours = {"rgb(%d,%d,%d)" % tuple(bytes.fromhex(colour)) for colour, _ in swatches}
        self.assertEqual(len(colours), 13)
        for chart in CHARTS[:-2]:
            self.assertLessEqual(colours, colours_in(self.out / f"b-{chart}.svg"), chart)


def text_boxes(svg):
    """Each text's box, at Arial's mean width, which is under the charts' own estimate."""
    for group in ElementTree.parse(svg).iter(SVG + "g"):
        for text in group.findall(SVG + "text"):
            words, size = "".join(text.itertext()), float(group.get("font-size", 13))
            x, y = map(float, re.findall(r"[-\d.]+", group.get("transform"))[:2])
            length = 0.44 * size * len(words)
            start = -length * {"middle": 0.5, "end": 1}.get(group.get("text-anchor"), 0)
            if "rotate" in group.get("transform"):
                yield words, (x - 0.75 * size, y + start, x + 0.2 * size, y + start + length)
            elif words:
                yield words, (x + start, y - 0.75 * size, x + start + length, y + 0.2 * size)


class Layout(ReportCase):
    def test_no_text_overlaps_another_or_leaves_the_chart(self):
        long_names = [f"a-very-long-name-for-an-allocator-with-settings-{i}" for i in range(13)]
        self.report(results([
            trace("two", field_of(THIRTEEN[:2])),
            trace("alike", field_of(THIRTEEN, spread=0)),
            trace("far-apart", field_of(THIRTEEN, spread=500)),
            trace("long " * 40, field_of(["glibc", *long_names[1:]])),
        ]))
        for svg in self.out.glob("*.svg"):
            width, height = map(float, ElementTree.parse(svg).getroot().get("viewBox").split()[2:])
            boxes = list(text_boxes(svg))
            self.assertGreater(len(boxes), 5)
            for words, (left, top, right, bottom) in boxes:
                self.assertTrue(0 <= left and right <= width and 0 <= top and bottom <= height,
                                (svg.name, words))
            for (words, a), (others, b) in itertools.combinations(boxes, 2):
                self.assertFalse(a[0] < b[2] and b[0] < a[2] and a[1] < b[3] and b[1] < a[3],
                                 (svg.name, words, others))


if __name__ == "__main__":
    unittest.main()
