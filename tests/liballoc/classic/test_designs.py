"""Every design under real programs, and under the replayer's checks on every synthetic pattern."""
import re
import unittest

from harness import BUILD, SOURCE, Case

LIBRARY = BUILD / "liballoc" / "liballoc-classic.so"
DESIGNS = ["first-fit", "next-fit", "best-fit", "worst-fit", "quick-fit", "segregated", "arenas",
           "size-classes"]
THREADS_AND_A_FORK = """
import json, os, threading
thread = threading.Thread(target=lambda: print(len(json.dumps([str(i) * i for i in range(900)]))))
thread.start()
thread.join()
if os.fork() == 0:
    os._exit(len(bytearray(1 << 20)) % 251)
print(os.wait()[1])
"""


class Programs(Case):
    def test_give_the_same_output(self):
        for command in [["ls", "-lR", SOURCE / "liballoc"],
                        ["/usr/bin/python3", "-c", THREADS_AND_A_FORK]]:
            expected = self.execute(*command).stdout
            for design in DESIGNS:
                with self.subTest(program=command[0], design=design):
                    done = self.execute(*command, env={
                        "LD_PRELOAD": LIBRARY, "LIBALLOC_CONF": f"design={design}",
                        "PYTHONMALLOC": "malloc"})
                    # The loader warns of a library that it leaves out, and ours of a bad name.
                    self.assertEqual((done.stdout, done.stderr), (expected, ""))


class Patterns(Case):
    def test_pass_the_checks(self):
        patterns = re.findall(r"^  (\w+) .*\n +events=", self.heapreplay("synth", "--help").stdout,
                              re.MULTILINE)
        self.assertGreaterEqual(len(patterns), 11)
        for pattern in patterns:
            with self.subTest(pattern=pattern):
                events = {"large_blocks": 40, "mmap_threshold": 400}.get(pattern, 10000)
                self.heapreplay("synth", pattern, f"events={events}", "-o", "pattern.hrt")
                summary = self.heapreplay(
                    "compare", *(f"--allocator=classic:{design}" for design in DESIGNS),
                    "--passes=check", "--no-report", "-o", pattern, "pattern.hrt").stdout
                self.assertEqual(re.findall(r"classic:(\S+) +passed", summary), DESIGNS)


if __name__ == "__main__":
    unittest.main()
