"""Starts a command in a session of its own, so that everything it starts can be found."""
import contextlib
import os
import signal
import subprocess
import time
from pathlib import Path

import harness


def status_of(pid):
    """The fields of its stat file, from the state on."""
    return Path(f"/proc/{pid}/stat").read_text().rsplit(")", 1)[1].split()


def members_of(session):
    """{pid: command line} of the session's live processes."""
    members = {}
    for folder in Path("/proc").glob("[0-9]*"):
        with contextlib.suppress(OSError):
            state, _, _, its_session = status_of(folder.name)[:4]
            if int(its_session) == session and state != "Z":
                members[int(folder.name)] = (folder / "cmdline").read_bytes().replace(b"\0", b" ")
    return members


def end_session(job):
    for pid in members_of(job.pid):
        with contextlib.suppress(ProcessLookupError):
            os.kill(pid, signal.SIGKILL)
    job.communicate()


class JobCase(harness.Case):
    def start(self, *command, env=None):
        job = subprocess.Popen(
            command, cwd=self.dir, env={**os.environ, **(env or {})}, start_new_session=True,
            stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL,
            # A shell's background jobs ignore SIGINT, and pass that on.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
        self.addCleanup(end_session, job)
        return job

    def wait_until(self, condition):
        deadline = time.monotonic() + 120
        while not condition():
            self.assertLess(time.monotonic(), deadline, "waited in vain")
            time.sleep(0.01)

    def wait_for_member(self, job, words):
        self.wait_until(lambda: job.poll() is not None or any(
            words in line for pid, line in members_of(job.pid).items() if pid != job.pid))
        self.assertIsNone(job.poll(), "it ended too soon")
