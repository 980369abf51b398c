"""Awkward names, damaged results, other locales, and a gnuplot that is missing or fails."""
import json
import random
import shutil
import unittest

from made_up import allocator, failed, field_of, results, served, service, trace
from reading import Page, ReportCase, texts_in

NAMES = [
    "it's \"quoted\"", "'starts", "`touch run`", "$(touch run)", "\"; system('touch run') #",
    "a_b^c{d}*e*", "<img src=x>", "</td>&amp;", "a|b", "=1+1", "@data", "-2+3", "two\nlines",
    "née 日本", "ends\\", "%s%n 100%", "&#x41;&#xzz", "]]>", "\\U+221E", "[a](b)", "../../up",
    "1. # ```", "a,b;c", "~~x~~ $y$",
]
FEW = [name for name in NAMES if len(name) < 20]


def shown(name):
    return name.replace("\n", " ")


def named_throughout(name):
    """The name as that of a trace, an allocator, a symbol, a host, and in every other text."""
    allocators = [
        allocator(name, 10, 50, library=name, version=name, environment=[f"V={name}"],
                  notes=[name]),
        allocator("glibc"), failed("broken", name),
    ]
    sites = [{"frames": [name, name], "calls": 1, "bytes": 100}]
    return trace(name, allocators, sites=sites, notes=[name], command=name)


class Names(ReportCase):
    def report_names(self, **how):
        self.report(results([named_throughout(name) for name in NAMES], host=NAMES[4]), **how)
        self.assertEqual(list(self.dir.rglob("run")), [])

    def test_they_stay_text_in_charts_file_names_html_and_csv(self):
        self.report_names()
        self.assertEqual({path.name for path in self.dir.iterdir()}, {"out", "results-0.json"})
        for path in self.out.iterdir():
            self.assertRegex(path.name, r"^[a-z0-9][a-z0-9-]*\.[a-z]+$")
        for chart in ("throughput", "latency", "time-memory", "sites"):
            paths = list(self.out.glob(f"*-{chart}.svg"))
            texts = {text.replace("\u2060", "").removesuffix("  #1")
                     for path in paths for text in texts_in(path)}
            self.assertLessEqual({shown(name) for name in FEW}, texts, chart)
        for path in self.out.glob("*.svg"):
            texts_in(path)  # raises unless it is well-formed

        page = self.page()
        self.assertEqual(list(page.table("Fastest")), [shown(name) for name in NAMES])
        self.assertNotIn("x", [attributes.get("src") for _, attributes in page.tags])

        expected = [("'" if name[0] in "=+-@" else "") + name for name in NAMES]
        for column in ("trace", "allocator", "library"):
            self.assertEqual([row[column] for row in self.rows()[::3]], expected)

    @unittest.skipUnless(shutil.which("cmark-gfm"), "needs cmark-gfm")
    def test_markdown_renders_to_the_same_text_as_the_html(self):
        self.report_names()
        rendered = Page(self.execute("cmark-gfm", "--unsafe", "-e", "table", "-e", "strikethrough",
                                     self.out / "report.md").stdout)
        self.assertLessEqual({tag for tag, _ in rendered.tags}, {
            "h1", "h2", "h3", "p", "ul", "li", "pre", "code", "img", "strong",
            "table", "thead", "tbody", "tr", "th", "td"})
        self.assertEqual(list(rendered.table("Fastest")), [shown(name) for name in NAMES])
        self.assertEqual([code.strip() for code in rendered.code], self.page().code)
        for name in NAMES:
            self.assertIn(f"\n{shown(name)}\n{shown(name)}: {shown(name)}\n", rendered.text)
        for tag, attributes in rendered.tags:
            self.assertTrue(tag != "img" or (self.out / attributes["src"]).is_file(), attributes)

    def test_the_preload_lines_pass_them_on_unchanged(self):
        self.report_names(options=["--brief"])
        program = self.dir / "your-program"
        program.write_text('#!/bin/sh\nprintf "%s\\0" "$V"\n')
        program.chmod(0o755)
        done = self.execute("sh", input=self.page().code[0])
        self.assertEqual(done.stdout.split("\0")[:-1], NAMES)
        self.assertEqual(list(self.dir.rglob("run")), [])

    def test_kinds_of_process_gaps_and_a_linked_malloc_stay_text(self):
        traces = [service(f"t{i}", [served("glibc", 40, 90, 50)], name, gaps=[name])
                  for i, name in enumerate(FEW)]
        for one, name in zip(traces, FEW):
            one["kinds"][0]["name"] = name
        self.report(results(traces))
        self.execute("sh", input=self.page().code[0].replace("./your-program", "true"))
        self.assertEqual(list(self.dir.rglob("run")), [])
        for i, name in enumerate(FEW):
            for chart in "kinds", "kinds-peak":
                texts = texts_in(self.out / f"t{i}-{chart}.svg")
                self.assertIn(shown(name), [text.replace("\u2060", "") for text in texts])
            self.assertIn(f"t{i}: {shown(name)}\n", self.page().text)
            self.assertEqual(self.rows()[i]["gaps"].removeprefix("'"), name.removeprefix("'"))

    def test_png_and_pdf_take_them_too(self):
        self.report(results([trace(name, field_of(NAMES)) for name in NAMES[:2]]),
                    options=["--brief", "--png", "--pdf"])
        self.assertEqual(len(list(self.out.glob("summary-*.p*"))), 8)
        self.assertEqual(list(self.dir.rglob("run")), [])

    def test_traces_whose_files_would_share_a_name_do_not(self):
        names = ["a", "a", "A", "a-time", "summary", "é", "", "x" * 5000, "x" * 5001]
        self.report(results([trace(name, [allocator("glibc", 10 + i)])
                             for i, name in enumerate(names)]))
        self.assertEqual(len(list(self.out.glob("*.svg"))), 10 * len(names) + 4)
        self.assertEqual(len(self.page().table("Fastest")), len(names))


def sound():
    return results([trace("a", field_of(["glibc", "liballoc"])),
                    service("b", [served("glibc", 40, 90, 50),
                                  served("liballoc", 9, 99, 9, held=5)])])


def slots_of(value):
    """Every (container, key) in a JSON value; of a long list, only its first items'."""
    for key in value if isinstance(value, dict) else range(min(2, len(value))):
        yield value, key
        if isinstance(value[key], (dict, list)):
            yield from slots_of(value[key])


class Damage(ReportCase):
    def test_a_damaged_file_gets_one_message_and_the_old_report_stays(self):
        self.report(sound(), options=["--brief"])
        before = self.files()
        text = json.dumps(sound()).encode()
        for contents, cause in [
            (b"", "not a results file"), (text[:len(text) // 2], "not a results file"),
            (b"\x89HRT\0\1", "not a results file"), (b"[" * 100000, "not a results file"),
            (text.replace(b"glibc", b"gl\xffc"), "not a results file"), (b"[]", "no schema"),
            (text.replace(b'"schema": 1', b'"schema": 2'), "newer heapreplay"),
            (text.replace(b'"events": 1000000,', b'"events": "many",'), "events"),
            (b'{"schema": 1, "traces": []}', "no traces"),
        ]:
            (self.dir / "bad.json").write_bytes(contents)
            done = self.heapreplay("report", "-o", "out", "results-0.json", "bad.json", status=1)
            self.assertRegex(done.stderr, rf"\Aheapreplay: bad\.json: .*{cause}.*\n\Z")
            self.assertEqual(self.files(), before)

    def test_any_figures_that_are_accepted_can_be_drawn(self):
        rng = random.Random(7)
        for _ in range(25):
            changed = sound()
            for container, key in list(slots_of(changed["traces"])):
                value = container[key]
                if isinstance(value, (int, float)) and value is not True and rng.random() < 0.2:
                    container[key] = rng.choice([0, 0, 1, 1e-300, 99.9999999, 100, 2 ** 62])
                elif key not in (0, 1, "allocators", "name", "status", "columns") \
                        and rng.random() < 0.05:
                    container[key] = None
            self.report(changed)
            for name, contents in self.files().items():
                if not name.endswith((".html", ".json")):
                    self.assertNotRegex(contents, rb"\b(nan|inf)\b", name)

    def test_the_limits_on_size(self):
        few = {"status": "ok", "ns_per_event": {"median": 1, "low": 1, "high": 1}}
        done = self.report(results([trace("a", [{"name": str(i), **few} for i in range(257)])]),
                           status=1)
        self.assertIn("room for 256 allocators", done.stderr)
        self.report(results([{"name": str(i), "allocators": [{"name": "x", **few}]}
                             for i in range(201)]))
        self.assertEqual([path.name for path in self.out.glob("*.svg")], ["summary-time.svg"])
        self.assertIn("more than 200 traces", self.page().text)

    def test_a_folder_that_cannot_be_made(self):
        self.out.write_text("a file")
        self.assertIn("Not a directory", self.report(sound(), status=1).stderr)
        self.assertEqual(self.out.read_text(), "a file")


class Surroundings(ReportCase):
    def assert_saved_without_charts(self, done, cause):
        self.assertRegex(done.stderr, rf"\Aheapreplay: {cause}.*heapreplay report -o out .*\n\Z")
        self.assertEqual(len(self.rows()), 4)
        self.assertIn("Charts are missing", self.page().text)
        self.assertNotIn("![", (self.out / "report.md").read_text())
        self.assertEqual([*self.out.glob("*.svg"), *self.out.glob(".*")], [])

    def test_without_gnuplot_the_rest_is_saved_and_the_advice_works(self):
        self.report(sound())
        done = self.report(sound(), env={"PATH": self.dir}, status=1)
        self.assert_saved_without_charts(done, "gnuplot is not installed")
        self.heapreplay(*done.stderr.split("later: heapreplay ")[1].split())
        self.assertIn("glibc", texts_in(self.out / "a-throughput.svg"))

    def test_a_failing_gnuplot_is_quoted(self):
        gnuplot = self.dir / "gnuplot"
        gnuplot.write_text("#!/bin/sh\necho '<svg>' >a-latency.svg; echo no fonts >&2; exit 3\n")
        gnuplot.chmod(0o755)
        done = self.report(sound(), env={"PATH": self.dir}, status=1)
        self.assert_saved_without_charts(done, "gnuplot exited with status 3: no fonts")

    def test_a_decimal_comma_locale_and_a_start_up_file_change_nothing(self):
        if self.execute("localedef", "-i", "de_DE", "-f", "ISO-8859-1", self.dir / "de_DE",
                        status=None).returncode:
            self.skipTest("needs the package locales")
        german = {"LOCPATH": self.dir, "LC_ALL": "de_DE", "LANG": "de_DE", "HOME": self.dir}
        self.assertEqual(self.execute("printf", "%.1f", "1", env=german).stdout, "1,0")
        self.report(sound())
        before = self.files()
        (self.dir / ".gnuplot").write_text("set decimalsign locale; set title 'mine'\n")
        self.report(sound(), env=german)
        self.assertEqual(self.files(), before)


if __name__ == "__main__":
    unittest.main()
