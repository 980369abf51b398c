"""The commands of docs/walkthrough.md, with a lighter load and fewer rounds."""
import json
import re
import shutil
import sys
import unittest

from harness import BUILD, SOURCE, Case

sys.path.append(str(SOURCE / "scripts"))
from walkthrough import PAGE, STEP, run_page  # noqa: E402

BRIEFLY = "--memory-rounds 1 --max-quiet 0"
LIGHTER = {
    "[1-1500]": "[1-100]",
    "sleep 3\n": "sleep 1.2\n",
    "heapreplay compare ": f"heapreplay compare -n 1 {BRIEFLY} ",
    "heapreplay explain ": f"heapreplay explain {BRIEFLY} ",
    "--budget 90s": f"--budget 1s {BRIEFLY}",
    "validate -n 3": f"validate -n 1 {BRIEFLY}",
}
# Of each step that prints: what the page's text relies on.
EXPECTED = [r"wrote puma.hrt", r"settled RSS(.|\n)*\n  liballoc ", r"pinned(.|\n)*returnable ",
            r"glibc for puma: ", r"(?i)settled(.|\n)*\n  tuned "]


def outputs(page):
    return [step["output"] for step in STEP.finditer(page) if step["output"]]


@unittest.skipUnless(all(map(shutil.which, ["puma", "curl", "jq"])), "needs puma, curl and jq")
class Walkthrough(Case):
    def test_its_commands_work_and_print_what_it_shows(self):
        page = PAGE.read_text(encoding="utf-8")
        lighter = re.sub(r"(?s)```text\n.*?```", "```text\n```", page)
        for full, light in LIGHTER.items():
            self.assertIn(full, lighter)
            lighter = lighter.replace(full, light)
        for shown, printed, expected in zip(
                outputs(page), outputs(run_page(lighter, BUILD, self.dir)), EXPECTED, strict=True):
            self.assertRegex(shown, expected)
            self.assertRegex(printed, expected)
        trace, = json.loads((self.dir / "report/results.json").read_text())["traces"]
        self.assertEqual(trace["coverage"]["gaps"], [])
        self.assertGreater(trace["threads"], 2)
        self.assertTrue((self.dir / "report/report.html").is_file())


if __name__ == "__main__":
    unittest.main()
