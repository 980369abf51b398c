"""What the report says, for results whose right reading is known."""
import base64
import itertools
import re
import shutil
import struct
import unittest
from xml.etree import ElementTree

from made_up import (THIRTEEN, allocator, failed, field_of, latency, one_trace, results, served,
                     service, trace)
from reading import SVG, ReportCase, colours_in, texts_in

CHARTS = ["time-memory", "throughput", "scaling", "latency", "latency-size", "memory",
          "fragmentation", "fragmentation-timeline", "heatmap", "sites"]


def two_allocators():
    return one_trace(allocator("glibc", 40, 60), allocator("mimalloc", 10, 90))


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

    def test_a_few_long_stalls_among_millions_of_calls_are_shown(self):
        stalling = {**latency(10, count=20_000_000), "max": 5e6, "over_100us": 9, "over_1ms": 4}
        uncounted = {**latency(10), "max": 2e6}
        self.report(one_trace(allocator("glibc"),
                              allocator("stalls", latency_ns={"malloc": stalling}),
                              allocator("older", latency_ns={"free": uncounted})))
        table = self.page().table("Over 1 ms")
        self.assertEqual([(row["Over 1 ms"], row["Longest"]) for row in table.values()],
                         [("0", "39.8 µs / malloc"), ("4", "5.00 ms / malloc"),
                          ("at least 1", "2.00 ms / free")])
        self.assertIn("\n2e+07 5e+06 ", (self.out / "app-latency.dat").read_text())
        self.assertEqual([row["total_over_1ms"] for row in self.rows()], ["0", "4", ""])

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
        table = self.page().table("Settled RSS")
        self.assertEqual(table["x"]["Time"],
                         "faster: 0.50× / best to worst: 0.12–2.00× / 1 faster, 1 slower")
        self.assertEqual(table["x"]["Peak RSS"],
                         "larger: 2.00× / best to worst: 1.00–4.00× / 1 tie, 1 larger")
        self.assertIn("only 1 of 2 traces", table["y"]["Time"])
        self.assertRegex(self.page().text, "over 2 traces.* Traces with another baseline")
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
        self.assertIn("0.33×", self.page().table("Fastest")["app"]["Fastest"])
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
            service("service", [served(name, 20 + i, 90 + i, 50, held=i)
                                for i, name in enumerate(THIRTEEN)]) | {
                "kinds": [{"name": f"server: a worker {'with a long title ' * i}"}
                          for i in range(8)]},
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
