"""Logs as they reach us: compressed, encoded, decorated, cut, damaged or far too large."""
import gzip
import io
import json
import os
import unittest
import zipfile

from traces import SAMPLES, TraceCase, memory_cap, without_leak_checks

LOGS = sorted(SAMPLES.glob("*.log"))
LONG_LOG = "".join(f"1: malloc {16 * i:#x} {i}\n" for i in range(1, 30001)).encode()


class Pipe(io.BytesIO):
    """Makes zipfile put sizes after the data, as it does in a pipe."""

    def seek(self, *where):
        raise OSError


def zipped(members, method=zipfile.ZIP_DEFLATED, into=io.BytesIO, **options):
    out = into()
    with zipfile.ZipFile(out, "w", method) as archive:
        for name, contents in members.items():
            with archive.open(name, "w", **options) as member:
                member.write(contents)
    return out.getvalue()


class InputCase(TraceCase):
    def zstd(self, data, *options):
        return self.execute("zstd", "-c", *options, input=data, encoding=None, errors=None).stdout

    def imported(self, data):
        """The trace's bytes, and the messages. The log comes through a pipe."""
        done = self.heapreplay("import", "-", "-o", "t.hrt", input=data, encoding=None, errors=None)
        return (self.dir / "t.hrt").read_bytes(), done.stderr.decode()

    def refuse(self, cause, data):
        self.assert_refused(cause, "import", self.file(data), "-o", "refused.hrt", **memory_cap(96))
        self.assertEqual([name for name in os.listdir(self.dir) if "hrt" in name], [])


class SameTrace(InputCase):
    @without_leak_checks
    def test_however_the_text_was_saved(self):
        for log in LOGS:
            text = log.read_text()
            clean, _ = self.imported(text.encode())
            crlf = text.replace("\n", "\r\n")
            for name, variant in {
                "CRLF": crlf.encode(),
                "CR": text.replace("\n", "\r").encode(),
                "mark": text.encode("utf-8-sig"),
                "UTF-16": crlf.encode("utf-16"),
                "UTF-16BE": ("\ufeff" + text).encode("utf-16-be"),
                "UTF-16 unmarked": text.encode("utf-16-le"),
                "UTF-32": text.encode("utf-32"),
                "blank lines": ("\n" + text.replace("\n", " \n\t\n")).encode(),
                "title": ("Trace of the café build\n=======\n\n" + text).encode(),
                "title in a code page": ("Café, run 2\n" + text).encode("cp1252"),
                "lone surrogate": b"\xff\xfe\x00\xd8" + ("\n" + text).encode("utf-16-le"),
                "no-break spaces": text.replace(" ", "\u00a0").encode(),
                "colours": text.replace("0", "\033[1;31m0\033[m").encode(),
                "no last line end": text.rstrip("\n").encode(),
            }.items():
                self.assertEqual(self.imported(variant)[0], clean, f"{log.name}: {name}")

    def test_however_it_was_compressed(self):
        clean, _ = self.imported(LONG_LOG)
        for name, variant in {
            "gzip": gzip.compress(LONG_LOG),
            "gzip in parts": gzip.compress(LONG_LOG[:999]) + gzip.compress(LONG_LOG[999:]) + b"\0",
            "zstd": self.zstd(LONG_LOG),
            "zstd in parts": self.zstd(LONG_LOG[:999]) + self.zstd(LONG_LOG[999:]),
            "zip": zipped({"log": LONG_LOG}),
            "stored zip": zipped({"log": LONG_LOG}, zipfile.ZIP_STORED),
            "stored zip64": zipped({"log": LONG_LOG}, zipfile.ZIP_STORED, force_zip64=True),
            "piped zip": zipped({"d/": b"", "d/log": LONG_LOG}, into=Pipe),
            "piped zip64": zipped({"d/": b"", "d/log": LONG_LOG}, into=Pipe, force_zip64=True),
            "macOS zip": zipped({"log": LONG_LOG, "__MACOSX/._log": b"attributes"}),
            "layers": zipped({"log.gz": gzip.compress(LONG_LOG.decode().encode("utf-16"))}),
        }.items():
            trace, messages = self.imported(variant)
            self.assertEqual(trace, clean, name)
            self.assertNotIn("warning", messages, name)

    @without_leak_checks
    def test_wherever_the_last_line_was_cut(self):
        for sample, line in {
            "android.log": "100: malloc 0x7000e000 4096 ",
            "logalloc.log": "4000 139821000001280 malloc(32)=0x7f0c004",
            "mtrace.log": "@ ./app:[0x1180] + 0x5581e700 0x100",
            "valgrind.log": "--700-- malloc(12) = 0x4A4050",
            "heaptrack-raw.log": "+ 18 1 55d0a30",
            "rep.log": "a 3 ",
        }.items():
            text = (SAMPLES / sample).read_bytes()
            clean, _ = self.imported(text)
            for length in range(1, len(line) + 1):
                self.assertEqual(self.imported(text + line[:length].encode())[0], clean,
                                 line[:length])
            self.assertIn("is cut off", self.imported(text + line.encode())[1])

    def test_a_free_that_is_cut_frees_nothing(self):
        self.assertEqual(self.calls(self.file("1: malloc 0x1000 8\n1: free 0x100")), ["malloc 8"])


class Damage(InputCase):
    def test_unreadable_lines_are_counted_and_the_first_is_named(self):
        log = b"1: malloc 0x10 1\n\n1: malloc 0x20 1O\n\0\033]\n1: malloc 0x30 " + b"9" * 20 + b"\n"
        _, messages = self.imported(log + b"1: free 0x10\n")
        self.assertIn("3 unreadable lines, the first at line 3: '1: malloc 0x20 1O'", messages)
        self.assertEqual(self.calls("t.hrt"), ["malloc 1", "free 1>"])
        self.assertIn("unreadable lines left out: 3, from line 3 on", self.info("t.hrt")["notes"])

    def containers(self, data):
        return gzip.compress(data), self.zstd(data, "--check"), zipped({"log": data})

    def test_a_compressed_log_that_is_cut_gives_its_sound_part(self):
        everything = self.calls(self.file(LONG_LOG))
        for whole in self.containers(LONG_LOG):
            self.assertIn("compressed log is cut off", self.imported(whole[:len(whole) // 2])[1])
            self.assertFalse(self.info("t.hrt")["complete"])
            calls = self.calls("t.hrt")
            self.assertTrue(calls and calls == everything[:len(calls)])

    @without_leak_checks
    def test_damage_at_any_byte_of_a_compressed_log_is_never_silent(self):
        log = b"1: malloc 0x10 100\n1: malloc 0x20 100\n1: free 0x10\n"
        expected = self.info(self.file(log))
        for whole in self.containers(log):
            for at in range(len(whole)):
                for damaged in whole[:at], whole[:at] + bytes([whole[at] ^ 0x21]) + whole[at + 1:]:
                    done = self.heapreplay("info", "--json", self.file(damaged), status=None)
                    self.assertIn(done.returncode, (0, 1))
                    if done.returncode == 0 and "warning" not in done.stderr:
                        self.assertEqual(json.loads(done.stdout), expected)

    def test_archives_that_cannot_be_read_say_why(self):
        self.refuse("more than one file", zipped({"a": LONG_LOG, "b": LONG_LOG}))
        self.refuse("holds no file", zipped({"folder/": b""}))
        self.refuse("not supported; unzip", zipped({"log": LONG_LOG}, zipfile.ZIP_STORED, Pipe))
        self.refuse("xz -dc", b"\xfd7zXZ\0 and so on")
        plain = zipped({"log": LONG_LOG})
        self.refuse("encrypted", plain[:6] + b"\1" + plain[7:])


class Limits(InputCase):
    FIRST = b"1: malloc 0x10 1\n"

    def test_line_length(self):
        self.refuse("line 2 is over the limit of 1.00 MiB", self.FIRST + b"x" * (2**20 + 1) + b"\n")
        self.imported(self.FIRST + b"x" * 2**20 + b"\n")

    def test_an_endless_file(self):
        self.assert_refused("line 1 is over the limit", "info", "/dev/zero", **memory_cap(96))

    def test_block_size(self):
        self.refuse("line 2: a block of .* is over the limit of 256 TiB",
                    self.FIRST + b"1: malloc 0x20 %d\n" % (2**48 + 1) + self.FIRST * 50)
        self.refuse("line 1: a block of", b"1: calloc 0x20 %d %d\n" % (2**40, 2**40))
        self.refuse("line 1: an alignment", b"1: memalign 0x20 %d 1\n" % 2**63)

    def test_threads(self):
        log = b"".join(b"%d: thread_done 0x0\n" % thread for thread in range(2**20 + 1))
        self.refuse("more than the limit of 1,048,576 threads", log)

    def test_processes(self):
        log = b"".join(b"==%d== Parent PID: 1\n" % pid for pid in range(2**16 + 1))
        self.refuse("more than the limit of 65,536 processes", log)

    def test_decompressed_size(self):
        filler = self.zstd(b"x" * 65535 + b"\n") * 512
        self.refuse("64.0 MiB of text without a call", self.zstd(self.FIRST * 999) + filler * 99)
        self.refuse("decompressed size is over", (self.zstd(self.FIRST * 999) + filler) * 99)

    def test_zstd_window(self):
        self.refuse("zstd window is over the limit", self.zstd(self.FIRST, "--long=30"))

    def test_layers_of_compression(self):
        log = self.FIRST
        for _ in range(4):
            log = gzip.compress(log)
        self.refuse("3 layers", log)


if __name__ == "__main__":
    unittest.main()
