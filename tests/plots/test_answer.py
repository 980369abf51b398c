"""Winners, verdicts and coverage, for results whose right reading is known."""
import json
import shutil
import unittest

import harness
from made_up import MIB, allocator, failed, one_trace, results, served, service, trace
from reading import ReportCase, texts_in


class AnswerCase(ReportCase):
    def winners(self, *traces, **settings):
        self.report(results(list(traces), **settings))
        self.assertIn("Fastest", self.page().tables[0][0])
        return self.page().table("Fastest")["app"]

    def answer(self, *allocators):
        return self.winners(trace("app", list(allocators)))

    def stored(self):
        return json.loads((self.out / "results.json").read_text())["traces"][0]["allocators"]


class Answer(AnswerCase):
    def test_it_names_the_winners_the_margins_and_the_preload_line(self):
        row = self.answer(allocator("glibc", 40, 80), allocator("jemalloc", 20, 60),
                          allocator("mimalloc", 10, 90, environment=["MI_X=a b"]))
        self.assertEqual(row["Fastest"], "mimalloc / 10.0 ns/event, 0.25× of glibc / saves 22.5 ms "
                         "of CPU time / a clear lead: jemalloc takes 2.00×")
        self.assertEqual(row["Smallest peak"], "jemalloc / 60.0 MiB, 0.75× of glibc / "
                         "saves 20.0 MiB / a clear lead: glibc takes 1.33×")
        self.assertIn("env LD_PRELOAD=/opt/lib/mimalloc.so 'MI_X=a b' ./your-program",
                      self.page().code[0])

    def test_the_preload_line_works_for_a_folder_with_a_space(self):
        library = self.dir / "my libs/libmine.so"
        library.parent.mkdir()
        shutil.copy(harness.BUILD / "liballoc/liballoc.so", library)
        self.answer(allocator("mine", library=str(library)))
        line = self.page().code[0].replace("./your-program", "cat /proc/self/maps")
        self.assertIn("my libs/libmine.so", self.execute("sh", "-c", line).stdout)

    def test_a_wide_interval_is_undecided_though_it_was_stored_as_a_tie(self):
        noisy = allocator("liballoc", 19, 60.05, rounds=[15, 25, 19, 16, 24, 18, 22],
                          time_ratio={"median": 0.95, "low": 0.77, "high": 1.23, "verdict": "tie"})
        row = self.answer(allocator("glibc", 20, 60), noisy, allocator("jemalloc", 40, 90))
        self.assertRegex(row["Fastest"], r"of glibc / undecided against glibc: about \d+ rounds")
        self.assertIn("a tie with liballoc", row["Smallest peak"])
        self.assertEqual([(row["time_verdict"], row["rss_verdict"]) for row in self.rows()],
                         [("", ""), ("undecided", "tie"), ("slower", "larger")])
        ratio = self.stored()[1]["time_ratio"]
        self.assertEqual(ratio["verdict"], "undecided")
        self.assertEqual(self.rows()[1]["time_rounds_to_decide"], str(ratio["rounds_to_decide"]))
        self.assertIn("52.6 M/s, undecided", texts_in(self.out / "app-throughput.svg"))
        self.assertIn("undecided against glibc", (self.out / "report.md").read_text())

    def test_the_summary_counts_undecided_traces_apart_from_ties(self):
        noisy = allocator("x", 19, rounds=[15, 25, 19, 16, 24, 18, 22])
        self.winners(trace("app", [allocator("glibc"), noisy]),
                     trace("other", [allocator("glibc"), allocator("x")]))
        self.assertRegex(self.page().table("Settled RSS")["x"]["Time"],
                         r"^undecided: .* rounds would decide .* / 1 tie, 1 undecided$")

    def test_one_round_has_no_interval_and_no_verdict(self):
        row = self.answer(*(
            allocator(name, rounds=[ns], ns_per_event={"median": ns, "low": ns, "high": ns})
            for name, ns in (("glibc", 20), ("x", 10))))
        self.assertEqual(row["Fastest"], "x / 10.0 ns/event, 0.50× of glibc / "
                         "no verdict against glibc: one round has no interval")
        self.assertEqual(self.page().table("95% interval")["x"]["95% interval"], "–")
        for column in "ns_per_event_low", "time_ratio_high", "time_verdict", "total_time_ratio_low":
            self.assertEqual(self.rows()[1][column], "", column)
        self.assertNotIn("95%", " ".join(texts_in(self.out / "app-throughput.svg")))

    def test_stored_ranges_of_threads_need_more_than_to_be_disjoint(self):
        self.answer(*(allocator(name, mib=mib, peak_rss_low_bytes=(mib - 4) * MIB,
                                peak_rss_high_bytes=(mib + 4) * MIB)
                      for name, mib in (("glibc", 60), ("near", 71), ("far", 120))))
        self.assertEqual([row["rss_verdict"] for row in self.rows()], ["", "undecided", "larger"])

    def test_one_stored_paced_run_of_threads_gets_no_verdict(self):
        self.report(one_trace(*(allocator(name, mib=mib, peak_rss_low_bytes=mib * MIB,
                                          peak_rss_high_bytes=mib * MIB)
                                for name, mib in (("glibc", 60), ("again", 66))), pace="recorded"))
        self.assertEqual(self.stored()[1]["rss_ratio"]["verdict"], "")

    def test_a_failed_allocator_is_shown_with_its_reason_and_never_wins(self):
        row = self.answer(allocator("glibc"), allocator("fast", 1, 1, status="timed out"))
        self.assertEqual(row["Fastest"].split()[0], "glibc")
        self.assertEqual(self.page().table("ns/event")["fast"]["ns/event"], "failed: timed out")
        self.assertIn("failed: timed out", texts_in(self.out / "app-throughput.svg"))
        self.assertEqual([self.rows()[1][key] for key in ("status", "ns_per_event", "free_p50_ns")],
                         ["timed out", "", ""])

    def test_a_failed_baseline_gives_no_ratios(self):
        row = self.answer(failed("glibc"), allocator("liballoc"))
        self.assertIn("no ratio to glibc", row["Fastest"])

    def test_all_failed(self):
        row = self.answer(failed("glibc"), failed("liballoc", "out of memory"))
        self.assertEqual(row["Fastest"], "– / not measured")
        self.assertIn("out of memory", self.page().text)


def two_servers():
    return [served("glibc", 40, 130, 120), served("mine", 28, 280, 40, held=8)]


class Service(AnswerCase):
    def test_the_answer_is_of_all_processes_and_says_what_a_choice_is_worth(self):
        row = self.winners(service("app", two_servers()), start="cold")
        self.assertEqual(row["Trace"], "app / all 47 processes")
        self.assertIn("saves 120 ms of 1.85 s of CPU time", row["Fastest"])
        self.assertRegex(row["Smallest peak"], "^glibc / 130 MiB")
        self.assertRegex(row["Smallest mean"], "^glibc / 125 MiB")
        self.assertRegex(row["Smallest settled"], "^mine / 40.0 MiB.* saves 80.0 MiB")
        self.assertIn("costs 150 MiB", self.page().table("Settled")["mine"]["Peak"])
        self.assertIn("timed from a cold start", self.page().text)

    def test_old_columns_describe_the_chosen_process_and_new_ones_the_total(self):
        self.winners(service("app", two_servers()))
        row = self.rows()[1]
        self.assertEqual(list(row).index("date"), 59)
        self.assertEqual([row[key] for key in ("ns_per_event", "peak_rss_bytes", "rss_verdict")],
                         ["56", str(MIB), "tie"])
        self.assertEqual([row["total_" + key] for key in (
            "ns_per_event", "peak_bytes", "peak_verdict", "settled_verdict",
            "peak_unmapped_huge_bytes")], ["28", str(280 * MIB), "larger", "smaller", str(8 * MIB)])
        row = self.rows("latency.csv")[0]
        self.assertEqual((row["p50_ns"], row["total_p50_ns"]), ("61", "30"))

    def test_memory_is_charted_on_the_clock_and_by_kind(self):
        self.winners(service("app", two_servers()))
        for chart in "memory", "kinds", "huge-held":
            self.assertLessEqual({"settled", "time in the recording (s)"},
                                 set(texts_in(self.out / f"app-{chart}.svg")))
        self.assertLessEqual({"db: checkpointer", "40.0 MiB", "120 MiB"},
                             set(texts_in(self.out / "app-kinds-settled.svg")))
        self.assertIn("280 MiB", texts_in(self.out / "app-kinds-peak.svg"))

    def test_held_huge_pages_are_shown_or_said_to_be_unknown(self):
        unknown = served("unsure", 30, 100, 100, unmapped_huge_unknown=True)
        self.winners(service("app", [*two_servers(), unknown]))
        column = "Most held in partly released ones"
        self.assertEqual([row[column] for row in self.page().table(column).values()],
                         ["0", "8.00 MiB / 8.00 MiB settled", "unknown"])

    def test_a_gap_comes_first_and_takes_away_the_verdicts_that_it_undermines(self):
        figures = {"time": "Fastest", "peak": "Smallest peak", "mean": "Smallest mean",
                   "settled": "Smallest settled"}
        for flag, undermined in (("time", {"time"}), ("settled", {"settled"}),
                                 ("memory", {"peak", "mean", "settled"})):
            row = self.winners(service("app", two_servers(), processes=50, gaps=["Three are lost."],
                                       **{f"undermines_{flag}": True}))
            self.assertEqual(row["Trace"], "app / 47 of 50 processes")
            self.assertRegex(self.page().text, "Fastest and smallest\napp: Three are lost. There")
            for figure, column in figures.items():
                is_withheld = figure in undermined
                self.assertEqual(row[column].startswith("no verdict"), is_withheld)
                self.assertEqual(self.rows()[1][f"total_{figure}_verdict"] == "", is_withheld)
                ratio = self.stored()[1]["total"][f"{figure}_ratio"]
                self.assertEqual((ratio["verdict"] == "", ratio["median"] > 0), (is_withheld, True))
            self.assertEqual(self.rows()[1]["rss_verdict"] == "", flag == "memory")
            self.assertEqual(self.rows()[1]["time_verdict"] == "", flag == "time")

    def test_one_memory_round_is_exact_only_without_threads(self):
        for threads, verdict in (47, "larger"), (50, ""):
            app = service("app", two_servers())
            app["total"]["threads"] = threads
            for row in app["allocators"]:
                row["total"]["peak_repeats"] = [row["total"]["peak_bytes"]]
            self.winners(app)
            self.assertEqual(self.rows()[1]["total_peak_verdict"], verdict)

    def test_an_undermined_figure_has_no_preload_line_and_no_part_in_a_mean(self):
        lost = service("app", two_servers(), undermines_memory=True, undermines_time=True)
        self.winners(lost, service("other", [served("glibc", 10, 9, 9), served("mine", 20, 18, 9)]))
        self.assertNotIn("mine", self.page().code[0])
        self.assertEqual(self.page().table("Settled RSS")["mine"]["Time"],
                         "slower: 2.00× / only 1 of 2 traces")

    def test_the_line_for_glibc_displaces_a_malloc_that_the_program_links(self):
        self.winners(service("app", [served("glibc", 40, 130, 120)], "liballoc.so"))
        (self.dir / "which.c").write_text("""
            #define _GNU_SOURCE
            #include <dlfcn.h>
            #include <stdio.h>
            int main(void)
            {
                Dl_info found;
                dladdr(dlsym(RTLD_DEFAULT, "malloc"), &found);
                puts(found.dli_fname);
            }""")
        folder = harness.BUILD / "liballoc"
        self.execute("cc", "-o", "your-program", "which.c", "-Wl,--no-as-needed",
                     folder / "liballoc.so", f"-Wl,-rpath,{folder}", "-ldl")
        self.assertIn("liballoc", self.execute("./your-program").stdout)
        self.assertIn("/libc.so.6", self.execute("sh", "-c", self.page().code[0]).stdout)


if __name__ == "__main__":
    unittest.main()
