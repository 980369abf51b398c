"""Writes a spool's folder to stdout as one input for fuzz_spool.c, which describes the form."""
import re
import struct
import sys
from pathlib import Path

folder = Path(sys.argv[1])
for path in sorted(folder.rglob("*")):
    if path.is_file():
        data = path.read_bytes()
        # Without its long runs of zeros, but with its last byte.
        for part in re.finditer(rb"[^\0](?:\0{0,32}[^\0])*|\0\Z", data):
            sys.stdout.buffer.write(bytes(path.relative_to(folder)) + b"\0" +
                                    struct.pack("<HH", part.start(), len(part[0])) + part[0])
