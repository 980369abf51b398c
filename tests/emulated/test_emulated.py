"""The tracer, heapreplay and the worker, all built for aarch64, under qemu-user. Times and resident
bytes are the emulator's, so only what was recorded and replayed is checked."""
import json
import shutil
import unittest

from harness import BUILD, SOURCE, Case

HERE = BUILD / "tests/emulated"


class Emulated(Case):
    def setUp(self):
        super().setUp()
        for folder in "liballoc", "tracer":
            (self.dir / folder).symlink_to(BUILD / folder)
        (self.dir / "replayer").mkdir()
        for name, program in {"heapreplay": BUILD / "heapreplay",
                              "replayer/heapreplay-worker": BUILD / "replayer/heapreplay-worker",
                              "forking": HERE / "forking", "survivors": HERE / "survivors"}.items():
            shutil.copy(HERE / "emulate", self.dir / name)
            shutil.copy(program, self.dir / f"{name}.aarch64")

    def heapreplay(self, *arguments, **options):
        return self.execute("./heapreplay", *arguments, **options)

    def replay(self, trace, passes, *options):
        self.heapreplay("compare", "-a", "glibc", "-a", "liballoc", "-n", 1, "--memory-rounds", 1,
                        "--max-quiet", 0, "--passes", passes, "--no-report", "-o", "out",
                        *options, trace)
        results = json.loads((self.dir / "out/results.json").read_text())["traces"][0]
        self.assertEqual([row["status"] for row in results["allocators"]], ["ok", "ok"])
        return results

    def test_threads_are_recorded_with_their_stacks_and_replayed(self):
        self.heapreplay("record", "--stacks=100", "-o", "app.hrt", "--", "./survivors", "thread")
        info = self.info("app.hrt")
        self.assertEqual((info["calls"]["malloc"], info["calls"]["free"], info["threads"]),
                         (242_000, 40_000, 2))
        self.assertRegex(self.heapreplay("info", "app.hrt").stdout,
                         r"add_row .*\n +fill_table .*\n +planted_on_thread ")
        self.assertEqual(self.replay("app.hrt", "speed")["events"], info["events"])

    def test_a_spool_of_forked_processes_is_packed_and_replayed(self):
        self.execute("./forking", "inherit", env={
            "LD_PRELOAD": BUILD / "tracer/libheapreplay-tracer.so", "HEAPREPLAY_OUTPUT": "spool"})
        self.heapreplay("pack", "spool", "-o", "app.hrt")
        self.assertEqual([(image["forked_from"], image["complete"])
                          for image in self.info("app.hrt")["images"]],
                         [(0, True), (1, True), (2, True)])
        self.assertEqual(self.replay("app.hrt", "memory")["coverage"]["replayed_processes"], 3)

    def test_a_trace_from_x86_64_passes_the_check_and_has_latencies(self):
        trace = self.replay(SOURCE / "tests/libtrace/samples/version2.hrt", "latency", "--check")
        for row in trace["allocators"]:
            self.assertTrue(row["checked"])
            self.assertGreater(row["latency_ns"]["malloc"]["p50"], 0)


if __name__ == "__main__":
    unittest.main()
