"""What the replayer's end-to-end tests share."""
import json
import os

from harness import BUILD, Case

# meson sets it for every test, and it makes glibc write to all that it allocates.
os.environ.pop("MALLOC_PERTURB_", None)

MIB = 1 << 20
PLANTED = BUILD / "tests/replayer/libplanted.so"
WITNESS = BUILD / "tests/replayer/libwitness.so"


def planted(behaviour, at=1, name=None):
    """The arguments that add planted.c's allocator, named after its behaviour."""
    name = name or behaviour
    return ["-a", f"{name}={PLANTED}", "-e", f"{name}:PLANT={behaviour}",
            "-e", f"{name}:PLANT_AT={at}"]


def rows(trace):
    return {row["name"]: row for row in trace["allocators"]}


class ReplayCase(Case):
    def synth(self, pattern, **settings):
        path = self.dir / f"{pattern}.hrt"
        self.heapreplay("synth", pattern, *(f"{k}={v}" for k, v in settings.items()), "-o", path)
        return path

    def log(self, lines, name="calls.log"):
        """A trace of exactly these calls, in the format of Android's memory_replay."""
        path = self.dir / name
        path.write_text("".join(line + "\n" for line in lines))
        return path

    def results(self, folder="out"):
        return json.loads((self.dir / folder / "results.json").read_text(encoding="utf-8"))

    def compare(self, *arguments, passes, **options):
        """Returns the first trace's results; self.done holds what was printed."""
        self.done = self.heapreplay("compare", "--no-report", "--passes", passes, "-o", "out",
                                    *arguments, **options)
        return self.results()["traces"][0]

    def witness(self, name="witness"):
        return ["-a", f"{name}={WITNESS}", "-e", f"{name}:WITNESS={self.dir / 'testimony'}",
                "-e", f"{name}:WITNESS_NAME={name}"]

    def witnessed(self):
        """What witness.c saw in each replay since the last call."""
        path = self.dir / "testimony"
        seen = [json.loads(line) for line in path.read_text().splitlines()]
        path.unlink()
        return seen
