"""Prints heapreplay(1): the template, with each command's --help set in roff.

usage: make_manual.py TEMPLATE HEAPREPLAY
"""
import re
import subprocess
import sys
import textwrap
from pathlib import Path

OPTION = re.compile(r"^ {2,6}((?:-\w, )?--\S+(?: \S+)?)(?: +|\n +)(.*(?:\n {8,}.*)*)", re.MULTILINE)
GLYPHS = {"\\": r"\e", "-": r"\-", "'": r"\(aq", "`": r"\(ga", "~": r"\(ti", "^": r"\(ha"}


def roff(text: str) -> str:
    """With the glyphs that can be pasted into a shell, and no line that roff takes as a request."""
    text = "".join(GLYPHS.get(c) or (c if c.isascii() else rf"\[u{ord(c):04X}]") for c in text)
    return re.sub(r"^\.", r"\\&.", text, flags=re.MULTILINE)


def verbatim(text: str) -> str:
    return f".RS 2\n.EX\n{roff(textwrap.dedent(text))}\n.EE\n.RE"


def options(text: str) -> str:
    return "\n".join(
        f".TP\n.B {roff(names)}\n{roff(' '.join(meaning.split()))}"
        for names, meaning in OPTION.findall(text)
        if not names.endswith("--help")
    )


def paragraph(text: str) -> str:
    title, _, body = text.partition("\n")
    if title.startswith("Usage: "):
        return f".B {roff(title.removeprefix('Usage: ').strip())}"
    if title == "Options:":
        return options(body)
    if body.startswith(" "):
        return f".PP\n{roff(title)}\n{verbatim(body)}"
    return f".PP\n{roff(text)}"


def main(template: str, program: str) -> None:
    def output(*arguments: str) -> str:
        return subprocess.check_output([program, *arguments], encoding="utf-8").strip()

    listing = output("--help").split("Commands:\n")[1].split("\n\n")[0]
    commands = [line.split(maxsplit=1) for line in listing.splitlines()]
    overview = [f".TP 12\n.B {name}\n{roff(summary)}" for name, summary in commands]
    details = []
    for name, _ in commands:
        details.append(f".SS {name}")
        details += filter(None, map(paragraph, output(name, "--help").split("\n\n")))
    page = Path(template).read_text(encoding="utf-8")
    page = page.replace("@VERSION@", output("--version"))
    page = page.replace("@OVERVIEW@", "\n".join(overview))
    sys.stdout.write(page.replace("@COMMANDS@", "\n".join(details)))


if __name__ == "__main__":
    main(*sys.argv[1:])
