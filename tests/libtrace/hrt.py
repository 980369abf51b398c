"""A second reader of .hrt files, written from docs/trace-format.md, and the means to forge them."""
import ctypes
import heapq
import struct
import zlib

MAGIC = b"\x89HRT\r\n\x1a\n"
IMAGE, MODULE, STACKS, EVENTS, SUMMARY, END, MISSED = range(1, 8)
KINDS = (
    "malloc calloc aligned realloc-null realloc-unknown realloc free realloc-zero free-implied "
    "free-unknown realloc-zero-unknown thread-start thread-end"
).split()
COUNTS = (
    "records events malloc calloc realloc aligned free cross_thread_frees unknown_frees "
    "implied_frees peak_live_bytes peak_record end_live_bytes end_live_blocks slots threads "
    "most_threads_alive duration"
).split()
FORK = "forked forked_from fork_record fork_thread inherited_bytes".split()
LIFE = "inherited_frees end_known lifetime_ns cpu_ns anonymous_bytes reach shutdown_ns".split()


def decompress(frame, size):
    out = ctypes.create_string_buffer(size)
    zstd = ctypes.CDLL("libzstd.so.1")
    sizes = ctypes.c_size_t(size), ctypes.c_size_t(len(frame))
    assert zstd.ZSTD_decompress(out, sizes[0], frame, sizes[1]) == size
    return out.raw


class Cursor:
    def __init__(self, data):
        self.data, self.at = data, 0

    def __bool__(self):
        return self.at < len(self.data)

    def take(self, size):
        self.at += size
        return self.data[self.at - size:self.at]

    def number(self):
        byte = self.take(1)[0]
        return byte if byte < 0x80 else byte - 0x80 + (self.number() << 7)

    def difference(self):
        step = self.number()
        return step // 2 if step % 2 == 0 else -(step + 1) // 2

    def string(self):
        return self.take(self.number())

    def strings(self):
        return [self.string() for _ in range(self.number())]

    def column(self):
        size = self.number()
        stored = self.string()
        return Cursor(stored if len(stored) == size else decompress(stored, size))

    def runs(self):
        while self:
            yield self.number(), self.number()


def checksum(offset, kind, image, payload):
    return zlib.crc32(struct.pack("<QIII", offset, kind, image, len(payload)) + payload)


def version_of(data):
    assert data[:8] == MAGIC
    return struct.unpack_from("<I", data, 8)[0]


def chunks(data):
    offset = 12
    while offset < len(data):
        stated, kind, image, size = struct.unpack_from("<IIII", data, offset)
        payload = data[offset + 16:offset + 16 + size]
        assert stated == checksum(offset, kind, image, payload)
        yield kind, image, payload
        offset += 16 + size


class Image:
    """`records` holds (time, thread, kind, slot, size, old size, alignment, stack), or Nones."""

    def __init__(self, payload, version):
        self.version = version
        self.pid, self.parent, self.start, self.step, self.stack_every = (
            payload.number() for _ in range(5))
        self.source, self.command = payload.string(), payload.strings()
        if version >= 2:
            self.fork = {name: payload.number() for name in FORK}
        self.window_start = payload.number() if version >= 2 and payload else 0
        self.modules, self.stacks, self.records = [], [[]], []
        self.sizes, self.holes = {}, []
        self.unused = {}  # bytes, by the record that releases or resizes the block

    def read_module(self, payload):
        self.modules.append((payload.string(), payload.string()))

    def read_stacks(self, payload):
        column = payload.column()
        while column:
            distance, module, address = (column.number() for _ in range(3))
            frame = (self.modules[module - 1][0] if module else None, address)
            self.stacks.append([frame] + self.stacks[-distance if distance else 0])

    def read_events(self, payload):
        count = payload.number()
        kinds, threads, times, sizes, slots, alignments, stacks = (
            payload.column() for _ in range(7))
        inherited = payload.column() if self.version >= 2 else None
        index = len(self.records) - 1
        for distance, kib in payload.column().runs() if self.version >= 2 else ():
            index += distance
            self.unused[index] = kib * 1024
        threads = [thread for thread, length in threads.runs() for _ in range(length)]
        ticks = [0]
        for advance, length in times.runs():
            ticks += [ticks[-1] + advance] * length
        last_slot = last_inherited = 0
        for index in range(count):
            kind = kinds.number()
            slot = size = old_size = alignment = stack = None
            if 5 <= kind <= 8:
                slot = last_slot = last_slot + slots.difference()
                old_size = self.sizes.pop(slot)
                if kind != 5:
                    heapq.heappush(self.holes, slot)
            if kind <= 4:
                slot = heapq.heappop(self.holes) if self.holes else len(self.sizes)
            if kind <= 5:
                size = self.sizes[slot] = sizes.number()
                stack = (stacks.number() if stacks.data else 0) or None
                alignment = 1 << alignments.number() if kind == 2 else None
            if inherited is not None and kind in (4, 9, 10) and (generation := inherited.number()):
                last_inherited += inherited.difference()
                old_size = inherited.number()
                slot = f"{slot}<" * (kind == 4) + f"{generation}:{last_inherited}"
            self.records.append((ticks[index + 1] * self.step, threads[index], KINDS[kind], slot,
                                 size, old_size, alignment, stack))

    def read_summary(self, payload):
        self.counts = {name: payload.number() for name in COUNTS}
        self.incomplete, self.notes = payload.string(), payload.strings()
        if self.version >= 2:
            self.counts.update({name: payload.number() for name in LIFE})
            self.counts["lifetime_ns"] = max(self.counts["lifetime_ns"], self.counts["duration"])
            self.title, self.own_malloc, self.deep_bound = (payload.string() for _ in range(3))
        if self.window_start:
            self.past_events, self.dropped_events = payload.number(), payload.number()


def read(data):
    readers = {MODULE: Image.read_module, STACKS: Image.read_stacks, EVENTS: Image.read_events,
               SUMMARY: Image.read_summary}
    images = []
    for kind, image, payload in chunks(data):
        if kind == IMAGE:
            images.append(Image(Cursor(payload), version_of(data)))
        elif kind in readers:
            readers[kind](images[image - 1], Cursor(payload))
    return images


def numbers(*values):
    out = bytearray()
    for value in values:
        while value >= 0x80:
            out.append(value & 0x7F | 0x80)
            value >>= 7
        out.append(value)
    return bytes(out)


def events_payload(count, *columns):
    """Each column is a list of numbers; those left out are empty."""
    stored = [numbers(*column) for column in columns] + [b""] * (7 - len(columns))
    return numbers(count) + b"".join(numbers(len(c), len(c)) + c for c in stored)


def summary_payload(**counts):
    return numbers(*(counts.get(name, 0) for name in COUNTS), 0, 0)


def forge(chunk_list, version=1):
    """A file of (type, image, payload) chunks, with right checksums."""
    data = MAGIC + struct.pack("<I", version)
    for kind, image, payload in chunk_list:
        stated = checksum(len(data), kind, image, payload)
        data += struct.pack("<IIII", stated, kind, image, len(payload)) + payload
    return data
