"""Another host for a test: an sshd on 127.0.0.1 with its own keys, home and copy of heapreplay."""
import os
import shutil
import socket
import subprocess
import threading
from pathlib import Path

from harness import BUILD

SSHD = shutil.which("sshd", path=os.environ["PATH"] + ":/usr/sbin")
NOBODY = 65534
PROGRAMS = ["heapreplay", "replayer/heapreplay-worker", "liballoc/liballoc.so"]


class SshHost:
    """`login` is its line for GNU parallel. sshd never runs as root, and nss_wrapper shows it one
    account, so that no real home is touched."""

    def __init__(self, case):
        self.folder = case.dir / "host"
        self.home, self.programs = self.folder / "home", self.folder / "programs"
        self.home.mkdir(parents=True)
        for name in PROGRAMS:
            (self.programs / name).parent.mkdir(exist_ok=True)
            shutil.copy(BUILD / name, self.programs / name)
        for key in self.folder / "key", case.dir / "key":
            case.execute("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", key)

        uid, gid = (os.geteuid(), os.getegid()) if os.geteuid() else (NOBODY, NOBODY)
        self.user = {} if os.geteuid() else {"user": uid, "group": gid, "extra_groups": []}
        (self.folder / "passwd").write_text(f"fleet:x:{uid}:{gid}::{self.home}:/bin/sh\n")
        (self.folder / "group").write_text(f"fleet:x:{gid}:\n")
        (self.folder / "config").write_text(f"""
            HostKey {self.folder}/key
            AuthorizedKeysFile {case.dir}/key.pub
            AuthenticationMethods publickey
            StrictModes no
            DisableForwarding yes
            SetEnv PATH={self.programs}:/usr/bin:/bin
            """ + self.helper_settings())
        case.dir.chmod(0o755)
        case.execute("chown", "-R", f"{uid}:{gid}", self.folder)

        self.listener = socket.create_server(("127.0.0.1", 0))
        self.sessions = []
        self.acceptor = threading.Thread(target=self.accept)
        self.acceptor.start()
        case.addCleanup(self.stop)

        (case.dir / "known").write_text("fleet " + (self.folder / "key.pub").read_text())
        (case.dir / "ssh").write_text(f"""
            HostName 127.0.0.1
            Port {self.listener.getsockname()[1]}
            User fleet
            HostKeyAlias fleet
            UserKnownHostsFile {case.dir}/known
            IdentityFile {case.dir}/key
            IdentityAgent none
            BatchMode yes
            """)
        self.login = f"ssh -F {case.dir}/ssh fleet"

    @staticmethod
    def helper_settings():
        """From 9.8 sshd is several programs, which an unpacked one must be shown."""
        folder = Path(SSHD).parent.parent / "lib/openssh"
        return "".join(f"Sshd{name}Path {folder}/sshd-{name}\n" for name in ("session", "auth")
                       if (folder / f"sshd-{name}").exists())

    def accept(self):
        """As inetd does, so that the port is ours from the start."""
        env = {"LD_PRELOAD": "libnss_wrapper.so", "NSS_WRAPPER_PASSWD": self.folder / "passwd",
               "NSS_WRAPPER_GROUP": self.folder / "group"}
        while True:
            try:
                connection, _ = self.listener.accept()
            except OSError:
                return
            with connection:
                self.sessions.append(subprocess.Popen(
                    [SSHD, "-i", "-f", self.folder / "config", "-E", self.folder / "log"],
                    stdin=connection, stdout=connection, cwd=self.folder, env=env, **self.user))

    def stop(self):
        self.listener.shutdown(socket.SHUT_RDWR)
        self.acceptor.join()
        self.listener.close()
        for session in self.sessions:
            session.terminate()
            session.wait()
