"""Servers and language runtimes carry a load under liballoc, and give the right answers."""
import glob
import http.client
import os
import shutil
import signal
import socket
import subprocess
import time
import unittest
import zlib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from harness import BUILD, Case

LIBRARY = BUILD / "liballoc" / "liballoc.so"
CLIENTS = 4
ROWS = 20_000

# Each program builds ROWS strings of i % 700 letters, four times over, and prints their length.
TOTAL = CLIENTS * sum(i % 700 for i in range(ROWS))

PHP = f"""
$total = 0;
for ($round = 0; $round < {CLIENTS}; $round++) {{
    $rows = array_map(fn($i) => str_repeat("x", $i % 700), range(0, {ROWS} - 1));
    $total += strlen(implode(unserialize(gzinflate(gzdeflate(serialize($rows), 1)))));
}}
// ctype and iconv are extensions, which Debian's php loads with RTLD_DEEPBIND.
echo ctype_digit(iconv("UTF-8", "ISO-8859-1", "$total")) ? $total : 0;
"""

RUBY = f"""
threads = Array.new({CLIENTS}) do
  Thread.new {{ Marshal.load(Marshal.dump(Array.new({ROWS}) {{ |i| "x" * (i % 700) }})).join.size }}
end
puts threads.sum(&:value)
"""

NODE = f"""
const zlib = require("zlib"), {{promisify}} = require("util");
const job = async () => {{
    const rows = Array.from({{length: {ROWS}}}, (_, i) => Buffer.alloc(i % 700, "x"));
    return (await promisify(zlib.gunzip)(await promisify(zlib.gzip)(Buffer.concat(rows)))).length;
}};
Promise.all(Array.from({{length: {CLIENTS}}}, job))
    .then(sizes => console.log(sizes.reduce((a, b) => a + b)));
"""

JAVA = f"""
import java.nio.ByteBuffer;
import java.util.stream.IntStream;

class Load {{
    public static void main(String[] arguments) {{
        System.out.println(IntStream.range(0, {CLIENTS * ROWS}).parallel()
            .map(i -> ByteBuffer.allocateDirect(i % {ROWS} % 700).capacity()).sum());
    }}
}}
"""

NGINX = """
daemon off;
worker_processes 2;
pid nginx.pid;
events {}
http {
    access_log off;
    client_body_temp_path .; proxy_temp_path .; fastcgi_temp_path .;
    uwsgi_temp_path .; scgi_temp_path .;
    server { listen unix:socket; root .; gzip on; gzip_types *; }
}
"""


class UnderLiballoc(Case):
    def program(self, name, *folders):
        path = shutil.which(name, path=os.pathsep.join([*folders, os.environ["PATH"], "/usr/sbin"]))
        if not path:
            self.skipTest(f"needs {name}")
        return path


class Runtimes(UnderLiballoc):
    def check_total(self, name, *arguments, **env):
        done = self.execute(self.program(name), *arguments,
                            env={"LD_PRELOAD": LIBRARY, "LIBALLOC_CONF": "stats=on", **env})
        self.assertEqual(int(done.stdout), TOTAL)
        self.assertIn("liballoc: total: in use", done.stderr)

    def test_php(self):
        self.check_total("php", "-r", PHP)
        self.check_total("php", "-r", PHP, USE_ZEND_ALLOC="0")

    def test_ruby(self):
        self.check_total("ruby", "-e", RUBY)

    def test_node(self):
        self.check_total("node", "-e", NODE)

    def test_java(self):
        (self.dir / "Load.java").write_text(JAVA)
        self.check_total("java", "Load.java")


class Servers(UnderLiballoc):
    def setUp(self):
        super().setUp()
        # Databases refuse to run as root, and another user may not see the build.
        self.user = {"user": 65534, "group": 65534, "extra_groups": []} if os.geteuid() == 0 else {}
        self.dir.chmod(0o777)
        self.library = shutil.copy(LIBRARY, self.dir)

    def serve(self, command, is_ready, client):
        """Returns what each client returns. The server must then end well."""
        log = self.dir / "log"
        with log.open("w") as output, subprocess.Popen(
                command, cwd=self.dir, stdout=output, stderr=output, start_new_session=True,
                env={**os.environ, "LD_PRELOAD": self.library}, **self.user) as server:
            try:
                deadline = time.monotonic() + 120
                while not is_ready():
                    self.assertTrue(server.poll() is None and time.monotonic() < deadline,
                                    log.read_text())
                    time.sleep(0.05)
                self.assertIn(self.library, Path(f"/proc/{server.pid}/maps").read_text())
                with ThreadPoolExecutor(CLIENTS) as pool:
                    answers = list(pool.map(client, range(CLIENTS)))
                server.terminate()
                self.assertEqual(server.wait(120), 0, log.read_text())
            finally:
                if server.poll() is None:
                    os.killpg(server.pid, signal.SIGKILL)
        self.assertNotRegex(log.read_text(), "liballoc: |exited on signal")
        return answers

    def check_database(self, command, ask, numbers):
        def client(number):
            return int(self.execute(*ask, f"""
                create table t{number} as select i, repeat('x', i % 700) as letters from {numbers};
                create index index{number} on t{number} (i);
                update t{number} set letters = upper(letters) where i % 3 = 0;
                select sum(size) from
                    (select sum(length(letters)) as size from t{number} group by letters) as sizes
                """).stdout)

        def is_ready():
            return self.execute(*ask, "select 1", status=None).returncode == 0

        self.assertEqual(sum(self.serve(command, is_ready, client)), TOTAL)

    def test_postgresql(self):
        folders = glob.glob("/usr/lib/postgresql/*/bin")
        self.execute(self.program("initdb", *folders), "-N", "-A", "trust", "-U", "test",
                     "--no-locale", "-D", "data", env={"LD_PRELOAD": self.library}, **self.user)
        self.check_database(
            [self.program("postgres", *folders), "-D", "data", "-k", self.dir, "-F", "-h", ""],
            [self.program("psql", *folders), f"-h{self.dir}", "-Utest", "postgres", "-XAtqc"],
            f"generate_series(0, {ROWS - 1}) as i")

    def test_mariadb(self):
        self.execute("mkdir", "-p", "data/test", **self.user)
        common = ["--no-defaults", f"--socket={self.dir}/socket"]
        self.check_database(
            [self.program("mariadbd"), *common, f"--datadir={self.dir}/data",
             f"--tmpdir={self.dir}", "--skip-networking", "--skip-grant-tables",
             "--innodb-log-file-size=16M"],
            [self.program("mariadb"), *common, "-N", "test", "-e"],
            f"(select seq as i from seq_0_to_{ROWS - 1}) as numbers")

    def test_nginx(self):
        page = " ".join(map(str, range(ROWS))).encode()
        (self.dir / "page").write_bytes(page)
        (self.dir / "nginx.conf").write_text(NGINX)

        def fetch():
            connection = http.client.HTTPConnection("localhost")
            with socket.socket(socket.AF_UNIX) as connection.sock:
                connection.sock.connect(str(self.dir / "socket"))
                connection.request("GET", "/page", headers={"Accept-Encoding": "gzip"})
                return zlib.decompress(connection.getresponse().read(), wbits=31)

        answers = self.serve(
            [self.program("nginx"), "-p", self.dir, "-c", "nginx.conf", "-e", "stderr"],
            (self.dir / "nginx.pid").exists, lambda _: {fetch() for _ in range(100)})
        self.assertEqual(answers, [{page}] * CLIENTS)


if __name__ == "__main__":
    unittest.main()
