"""Help, usage errors, the man page and completion, for every command that the program lists."""
import re
import shutil
import unittest

import harness

COMPLETE = """
source "$1"
COMP_LINE=$2 COMP_POINT=${#2}
_heapreplay "${2%% *}"
printf '%s\\n' "${COMPREPLY[@]}"
"""


class HelpCase(harness.Case):
    def commands(self):
        listing = self.heapreplay("--help").stdout.split("Commands:\n")[1].split("\n\n")[0]
        names = [line.split()[0] for line in listing.splitlines()]
        self.assertLessEqual({"record", "pack", "info", "dump", "import", "synth", "compare",
                              "report", "validate", "allocators"}, set(names))
        return names

    def options(self, command):
        text = self.heapreplay(command, "--help").stdout.split("Options:\n")[1].split("\n\n")[0]
        return re.findall(r"^ {2,6}(?:-\w, )?(--[\w-]+)", text, re.MULTILINE)

    def refused(self, *arguments):
        done = self.heapreplay(*arguments, status=2)
        self.assertEqual(done.stdout, "")
        self.assertRegex(done.stderr, r"\Aheapreplay: .*\n\Z")
        return done.stderr


class Help(HelpCase):
    def test_version_is_the_projects(self):
        version = re.search(r" version: '(.*)'", (harness.SOURCE / "meson.build").read_text())[1]
        self.assertEqual(self.heapreplay("--version").stdout, f"heapreplay {version}\n")

    def test_each_command_has_help_with_an_example_of_itself(self):
        for command in self.commands():
            done = self.heapreplay(command, "--help")
            self.assertEqual(done.stderr, "")
            self.assertTrue(done.stdout.startswith(f"Usage: heapreplay {command}"))
            self.assertIn(f"heapreplay {command}", done.stdout.split("Examples:\n")[1])
            self.assertLessEqual(max(map(len, done.stdout.splitlines())), 100, command)
            self.assertEqual(self.heapreplay("help", command).stdout, done.stdout)
            self.assertEqual(self.heapreplay(command, "-h").stdout, done.stdout)

    def test_no_command_is_wrong_usage(self):
        done = self.heapreplay(status=2)
        self.assertEqual((done.stdout, done.stderr), ("", self.heapreplay("--help").stdout))

    def test_a_mistyped_name_gets_a_suggestion(self):
        self.assertIn("did you mean 'compare'?", self.refused("comapre"))
        self.assertIn("did you mean '--version'?", self.refused("--verison"))
        self.assertIn("did you mean 'brief'?", self.refused("report", "--breif"))
        self.assertIn("did you mean 'server'?", self.refused("synth", "sever", "-o", "x"))
        self.assertNotIn("did you mean", self.refused("frobnicate"))
        done = self.heapreplay("compare", "-a", "jemaloc", "-o", "out", "x.hrt", status=None)
        self.assertIn("did you mean 'jemalloc'?", done.stderr)

    def test_wrong_usage_is_status_2_and_writes_nothing(self):
        for command in self.commands():
            self.assertIn(f"heapreplay {command} --help", self.refused(command, "--no-such"))
            if command != "allocators":
                self.refused(command)
        self.assertIn("needs a value", self.refused("report", "-o"))
        self.assertIn("takes no value", self.refused("report", "--png=yes"))
        self.assertEqual(list(self.dir.iterdir()), [])

    def test_a_missing_input_is_status_1_and_is_named(self):
        for command in (["info"], ["dump"], *([name, "-o", "out"] for name in
                                              ("pack", "import", "compare", "report"))):
            done = self.heapreplay(*command, "absent", status=1)
            self.assertRegex(done.stderr, r"\Aheapreplay: .*absent.*\n\Z")
            self.assertEqual([path for path in self.dir.rglob("*") if path.is_file()], [])

    def test_output_that_cannot_be_written_is_a_failure(self):
        done = self.execute("sh", "-c", '"$0" --help >/dev/full', harness.HEAPREPLAY, status=1)
        self.assertIn("No space left", done.stderr)

    def test_a_message_cannot_act_on_the_terminal(self):
        self.assertIn("'?[2J?2J?é'", self.refused("\x1b[2J\x9b2J\né"))


@unittest.skipUnless(shutil.which("man"), "needs man-db")
class Manual(HelpCase):
    def test_it_has_every_option_and_example_under_its_command(self):
        done = self.execute("man", "--warnings", "-l", harness.BUILD / "cli/manual/heapreplay.1",
                            env={"MANWIDTH": 200, "LC_ALL": "C.UTF-8"})
        self.assertEqual(done.stderr, "")
        parts = re.split(r"^ {3}(\w+)$", done.stdout, flags=re.MULTILINE)
        sections = dict(zip(parts[1::2], parts[2::2]))
        for command in self.commands():
            for option in set(self.options(command)) - {"--help"}:
                self.assertRegex(sections[command], rf"\n +(-\w, )?{option}\b")
            for example in self.heapreplay(command, "-h").stdout.split("Examples:")[1].split("\n"):
                self.assertIn(example.strip(), sections[command])


class Completion(HelpCase):
    def offers(self, line):
        done = self.execute("bash", "--norc", "-uc", COMPLETE, "bash",
                            harness.SOURCE / "cli/manual/completion.bash",
                            f"{harness.HEAPREPLAY} {line}")
        self.assertEqual(done.stderr, "")
        return done.stdout.split()

    def test_commands_and_their_options(self):
        self.assertEqual(self.offers(""), [*self.commands(), "--help", "--version"])
        self.assertEqual(self.offers("re"), ["record", "report"])
        for command in self.commands():
            self.assertEqual(self.offers(f"{command} -"), self.options(command))

    def test_fixed_values_are_those_that_the_program_takes(self):
        for command, option in [("compare", "--touch"), ("compare", "--pace"), ("compare", "--thp"),
                                ("compare", "--passes"), ("tune", "--for"), ("import", "--format"),
                                ("info", "--folded")]:
            known = self.refused(command, f"{option}=?").split("one of ")[1].split(";")[0]
            self.assertCountEqual(self.offers(f"{command} {option}="), known.split(", "))
        self.assertEqual(self.offers("compare --passes speed,m"), ["speed,memory"])

    def test_only_the_piece_after_a_colon_or_an_equals_sign_is_replaced(self):
        self.assertEqual(self.offers("compare -a je"), ["jemalloc"])
        self.assertEqual(self.offers("compare -a classic:fi"), ["first-fit"])
        self.assertEqual(self.offers("compare -a mine=mi"), ["mimalloc"])

    def test_patterns_and_their_settings(self):
        self.assertEqual(self.offers("synth se"), ["server"])
        self.assertEqual(self.offers("synth server ev"), ["events="])

    def test_files_and_the_programs_own_flags_are_left_to_bash(self):
        for line in ("compare -o ", "info a", "compare -a mine=./", "record -- ls --", "synth -o "):
            self.assertEqual(self.offers(line), [], line)
        self.assertIn("bash", self.offers("record -- bas"))


if __name__ == "__main__":
    unittest.main()
