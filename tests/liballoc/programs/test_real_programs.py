"""Real programs print the same under liballoc as under glibc."""
import glob
import unittest

from harness import BUILD, SOURCE, Case

LIBRARY = BUILD / "liballoc" / "liballoc.so"
PROGRAMS = SOURCE / "benchmarks" / "programs"
WORKLOADS = SOURCE / "traces" / "workloads"

GIT = """
export GIT_CONFIG_GLOBAL=/dev/null GIT_DIR=$(mktemp -d -p .) GIT_WORK_TREE=/usr/include/linux
git init -q && git add -A && tree=$(git write-tree) && git tag all $tree && git gc -q &&
git fsck && git ls-tree -r $tree
"""


class RealPrograms(Case):
    def check_same(self, *command):
        expected = self.execute(*command).stdout
        done = self.execute(*command, env={"LD_PRELOAD": LIBRARY})
        self.assertNotIn("cannot be preloaded", done.stderr)
        self.assertNotIn("liballoc: ", done.stderr)
        self.assertTrue(expected.strip())
        self.assertTrue(done.stdout == expected, f"{command} printed something else")
        return expected

    def test_ls(self):
        self.check_same("ls", "-lR", "/usr/include")

    def test_find(self):
        self.check_same("find", "/usr/include", "-regex", r".*/[a-m].*\.h", "-printf", r"%s %p\n")

    def test_git(self):
        self.check_same("sh", "-c", GIT)
        self.check_same(PROGRAMS / "git-grep")

    def test_compiler(self):
        self.check_same(PROGRAMS / "compiler")

    def test_numpy(self):
        self.check_same(PROGRAMS / "numpy")

    def test_perl(self):
        self.check_same(WORKLOADS / "perl-cache")

    def test_sqlite(self):
        self.check_same(WORKLOADS / "sqlite-index")

    def test_under_libfaketime(self):
        faketime = glob.glob("/usr/lib/*/faketime/libfaketime.so.1")
        if not faketime:
            self.skipTest("needs faketime")
        script = 'my @rows = map { "x" x $_ } 1 .. 5000; print 1900 + (gmtime)[5]'
        for preload in [f"{LIBRARY} {faketime[0]}", f"{faketime[0]} {LIBRARY}"]:
            done = self.execute("perl", "-e", script,
                                env={"LD_PRELOAD": preload, "FAKETIME": "2001-06-01 00:00:00"})
            self.assertEqual(done.stdout, "2001")

    def test_redis_under_load(self):
        if " mallocx" in self.execute("sh", "-c", 'nm -Du "$(command -v redis-server)"').stdout:
            self.skipTest("this redis calls jemalloc by name, and crashes under any other malloc")
        self.assertEqual(self.check_same(PROGRAMS / "redis-load").split(), ["4975000", "1"])


if __name__ == "__main__":
    unittest.main()
