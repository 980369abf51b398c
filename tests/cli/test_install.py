"""The main job from an installation that was moved, as an ordinary user, outside the checkout."""
import json
import os
import unittest
from pathlib import Path

import harness

NOBODY = {"user": 65534, "group": 65534, "extra_groups": []}
PROGRAM = ["perl", "-e", 'my %h; $h{$_} = "x" x ($_ % 300) for 1 .. 20000; print scalar keys %h']
# Prints whether a block from malloc shows in liballoc's statistics.
C_PROGRAM = """
#include <liballoc.h>
#include <stdio.h>
#include <stdlib.h>
int main(void)
{
    struct la_stats stats;
    void *volatile block = malloc(1 << 24);
    la_free(la_malloc(100));
    la_get_stats(&stats);
    printf("%d", stats.in_use >= 1 << 24);
    free(block);
    return la_validate();
}
"""


class Install(harness.Case):
    def install_and_move(self, name):
        self.execute("meson", "install", "-C", harness.BUILD, "--no-rebuild", "--quiet",
                     "--destdir", self.dir / "staged")
        prefix = self.dir / name
        next(self.dir.glob("staged/**/bin/heapreplay")).parent.parent.rename(prefix)
        return prefix.resolve()

    def main_job(self, prefix):
        home = self.dir / "home"
        home.mkdir()
        home.chmod(0o777)
        self.dir.chmod(0o755)

        def run(*arguments):
            return self.execute(prefix / "bin/heapreplay", *arguments, cwd=home, env={"HOME": home},
                                **(NOBODY if os.geteuid() == 0 else {}))

        self.assertEqual(run("record", "-o", "app.hrt", "--", *PROGRAM).stdout, "20000")
        self.assertIn("liballoc", run("compare", "-n", "2", "-o", "out", "app.hrt").stdout)
        self.assertIn("It tried", run("tune", "-a", "glibc", "--budget", "1s", "--no-report", "-o",
                                      "tuned", "app.hrt").stdout)
        self.assertIn("pinned", run("explain", "-o", "why", "app.hrt").stdout)
        run("report", "-o", "again", "out/results.json")

        trace = json.loads((home / "out/results.json").read_text())["traces"][0]
        self.assertGreater(trace["events"], 20000)
        rows = {row["name"]: row for row in trace["allocators"]}
        self.assertEqual({row["status"] for row in rows.values()}, {"ok"})
        self.assertTrue(Path(rows["liballoc"]["library"]).is_relative_to(prefix))
        self.assertCountEqual(os.listdir(home / "again"), os.listdir(home / "out"))
        self.assertIn("liballoc", (home / "again/app-memory.svg").read_text())

    def test_the_main_job(self):
        prefix = self.install_and_move("moved")
        self.main_job(prefix)
        for pattern in ("share/man/man1/heapreplay.1", "share/bash-completion/completions/*",
                        "include/liballoc.h", "**/pkgconfig/liballoc.pc"):
            self.assertTrue(list(prefix.glob(pattern)), pattern)

    def test_a_c_program_builds_through_pkg_config(self):
        prefix = self.install_and_move("moved")
        libraries = next(prefix.glob("**/liballoc.pc")).parent.parent
        env = {"PKG_CONFIG_PATH": libraries / "pkgconfig", "LD_LIBRARY_PATH": libraries}
        (self.dir / "app.c").write_text(C_PROGRAM)
        for package, malloc_is_ours in ("liballoc", "1"), ("liballoc-api", "0"):
            flags = self.execute("pkg-config", f"--define-variable=prefix={prefix}", "--cflags",
                                 "--libs", package, env=env).stdout.split()
            self.execute("cc", "-std=c99", "-Wall", "-Werror", "-o", "app", "app.c", *flags)
            self.assertEqual(self.execute("./app", env=env).stdout, malloc_is_ours, package)

    def test_programs_that_were_linked_before_the_sonames_had_a_version_keep_running(self):
        libraries = next(self.install_and_move("moved").glob("**/liballoc.so")).parent
        (self.dir / "app.c").write_text(C_PROGRAM)
        (self.dir / "old.c").write_text("".join(
            f"void la_{name}(void) {{}}" for name in ("malloc", "free", "get_stats", "validate")))
        for name in "liballoc.so", "liballoc-classic.so", "liballoc-debug.so":
            self.assertIn(f"soname: [{name}.0]", self.execute("readelf", "-d", libraries / name,
                                                              env={"LC_ALL": "C"}).stdout)
            self.execute("cc", "-shared", "-fPIC", f"-Wl,-soname,{name}", "-o", "old.so", "old.c")
            self.execute("cc", f"-I{harness.SOURCE}/liballoc/include", "-oapp", "app.c", "old.so")
            self.assertIn(f"[{name}]", self.execute("readelf", "-d", "app").stdout)
            # A newer program or plugin may have loaded it under its new name already.
            for preload in "", f"{name}.0":
                env = {"LD_LIBRARY_PATH": libraries, "LD_PRELOAD": preload}
                self.assertEqual(self.execute("./app", env=env).stdout, "1", name)

    def test_a_prefix_with_a_space_at_which_the_loader_would_split_it(self):
        self.main_job(self.install_and_move("my tools"))


if __name__ == "__main__":
    unittest.main()
