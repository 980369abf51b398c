"""validate, as its users meet it."""
import json
import unittest

from replaying import MIB, WITNESS, ReplayCase, planted, rows


class Validate(ReplayCase):
    def validate(self, *arguments, **options):
        done = self.heapreplay("validate", "--json", "-a", "glibc", *arguments, **options)
        result = json.loads(done.stdout)
        return result, rows(result)

    def test_bloat_is_predicted_and_measured(self):
        _, row = self.validate(*planted("bloat-at-load"), "-n", 1, "--", "ls", "/")
        for key in ("predicted_rss_bytes", "live_rss_bytes"):
            difference = row["bloat-at-load"][key] - row["glibc"]["live_rss_bytes"]
            self.assertAlmostEqual(difference / MIB, 64, delta=3)

    def test_live_rss_is_the_programs_and_not_heapreplays(self):
        _, row = self.validate("-n", 1, "--", "ls", "/")
        self.assertLess(row["glibc"]["live_rss_bytes"], 4 * MIB)

    def test_a_slower_allocator_loses_in_both(self):
        result, _ = self.validate(*planted("stall"), "-n", 9, "--", "bash", "-c",
                                  "for i in {1..500}; do x=$i$i; done")
        pair, = result["pairs"]
        self.assertEqual((pair["faster_in_replay"], pair["faster_live"]), ("glibc", "glibc"))

    def test_a_file_on_standard_input_is_read_by_every_run(self):
        (self.dir / "input").write_text("word\n")
        with open(self.dir / "input") as source:
            done = self.heapreplay("validate", "-a", "glibc", "-a", "again=glibc", "-n", 2, "--",
                                   "grep", "word", stdin=source)
        self.assertRegex(done.stdout, r"\n  again .*MiB +[-+]")
        self.assertNotIn("word", done.stdout)

    def test_failures_are_named(self):
        done = self.heapreplay("validate", "--", "ls", "/no/such/file", status=1)
        self.assertIn("ls exited with status 2", done.stderr)
        done = self.heapreplay("validate", "--", "./missing", status=1)
        self.assertIn("cannot run ./missing", done.stderr)
        _, row = self.validate("-a", f"bare={WITNESS}", "-a", "picky=glibc", "-e", "picky:FAIL=3",
                               "-n", 1, "--", "bash", "-c", "exit ${FAIL:-0}", status=1)
        self.assertIn("lacks calloc", row["bare"]["status"])
        self.assertEqual(row["picky"]["status"], "live: exited with status 3")


if __name__ == "__main__":
    unittest.main()
