#!/usr/bin/env python3
"""Runs the commands of docs/walkthrough.md in an empty folder, and pastes what they print into the
page, and compare's table of memory into the README. It takes about six minutes; run nothing else
meanwhile."""
import argparse
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

SOURCE = Path(__file__).resolve().parent.parent
PAGE = SOURCE / "docs/walkthrough.md"
STEP = re.compile(r"```sh\n(?P<commands>.*?)```\n(?P<output>\n```text\n.*?```\n)?", re.DOTALL)


def run_page(page: str, build: Path, folder: Path) -> str:
    """The page, with what each step prints in the block that follows it."""
    def run_step(step: re.Match[str]) -> str:
        done = subprocess.run(
            ["sh", "-ec", step["commands"]], cwd=folder, stdin=subprocess.DEVNULL, encoding="utf-8",
            stdout=subprocess.PIPE, stderr=subprocess.STDOUT,
            env={**os.environ, "PATH": f"{build}:{os.environ['PATH']}"})
        if done.returncode:
            raise RuntimeError(f"status {done.returncode} from\n{step['commands']}{done.stdout}")
        printed = done.stdout.replace(f"{folder}/", "").replace(f"{build}/", "build/").strip("\n")
        return f"```sh\n{step['commands']}```\n" + (
            f"\n```text\n{printed}\n```\n" if step["output"] else "")

    return STEP.sub(run_step, page)


def replace_file(path: Path, text: str) -> None:
    draft = path.with_suffix(".part")
    draft.write_text(text, encoding="utf-8")
    draft.replace(path)


def quote_in_readme(page: str) -> None:
    table = re.findall(r"  allocator +peak RSS.*?\n(?=\n)", page, re.DOTALL)[0]
    readme = SOURCE / "README.md"
    replace_file(readme, re.sub(r"(?s)```text\n.*?```", lambda _: f"```text\n{table}```",
                                readme.read_text(encoding="utf-8"), count=1))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--build", type=Path, default=SOURCE / "build")
    build = parser.parse_args().build.resolve()
    with tempfile.TemporaryDirectory() as folder:
        try:
            page = run_page(PAGE.read_text(encoding="utf-8"), build, Path(folder))
        except RuntimeError as error:
            sys.exit(f"walkthrough.py: {error}")
    replace_file(PAGE, page)
    quote_in_readme(page)


if __name__ == "__main__":
    main()
