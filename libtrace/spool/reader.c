#include "libtrace/spool/reader.h"

#include "libtrace/format/event.h"
#include "libtrace/spool/clock.h"
#include "support/key_map.h"
#include "support/memory.h"

#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <unistd.h>

enum {
    /* 32 KiB a lane: few system calls, and 32 MiB for a thousand busy threads. */
    BUFFER_WORDS = 4096,
};

static bool read_at(const struct spool_reader *reader, void *to, size_t bytes, uint64_t offset)
{
    return TEMP_FAILURE_RETRY(pread(reader->descriptor, to, bytes, (off_t)offset)) ==
           (ssize_t)bytes;
}

/* Reads one word that the tracer publishes. Pairs with its release store. */
static bool read_published(const struct spool_reader *reader, uint64_t offset, uint64_t *value)
{
    /* The kernel may copy byte by byte, so a running program's word counts once it reads alike
     * twice. */
    uint64_t again = 0;
    do {
        if (!read_at(reader, value, sizeof *value, offset) ||
            (reader->is_running && !read_at(reader, &again, sizeof again, offset)))
            return false;
    } while (reader->is_running && again != *value);
    atomic_thread_fence(memory_order_acquire);
    return true;
}

static bool note_damage(struct spool_reader *reader)
{
    reader->is_damaged = true;
    return false;
}

const char *spool_stop_reason(uint32_t stop)
{
    static const char *const stops[] = {
        [SPOOL_STOP_DURATION] = "the duration was over",
        [SPOOL_STOP_SIZE_LIMIT] = "the size limit was reached",
        [SPOOL_STOP_DISK_FULL] = "the disk had too little room left",
        [SPOOL_STOP_FILE_SIZE_LIMIT] = "the program's file size limit (ulimit -f) was reached",
        [SPOOL_STOP_UNREACHABLE] = "the program could no longer reach the spool",
        [SPOOL_STOP_NO_MEMORY] = "the tracer could map no more memory",
        [SPOOL_STOP_SECCOMP] =
            "the program installed a seccomp filter that forbids the tracer's system calls",
    };
    return stop && stop < COUNT_OF(stops) ? stops[stop] : "the tracer stopped";
}

bool spool_file_is_in_use(int descriptor)
{
    /* Or two of our threads could take each other for the program. */
    static pthread_mutex_t asking = PTHREAD_MUTEX_INITIALIZER;
    pthread_mutex_lock(&asking);
    bool is_free = flock(descriptor, LOCK_EX | LOCK_NB) == 0;
    bool is_in_use = !is_free && errno == EWOULDBLOCK;
    if (is_free)
        flock(descriptor, LOCK_UN);
    pthread_mutex_unlock(&asking);
    return is_in_use;
}

static void list_lanes(struct spool_reader *reader)
{
    struct key_map seen = {0};
    size_t capacity = 0;
    uint64_t offset = 0;
    read_published(reader, offsetof(struct spool_header, newest_lane), &offset);
    while (offset) {
        struct spool_chunk chunk;
        if (offset % SPOOL_HEADER_BYTES || reader->lane_count == TRACE_MAX_THREADS ||
            key_map_put(&seen, offset, 0) != KEY_MAP_ABSENT ||
            !read_at(reader, &chunk, sizeof chunk, offset)) {
            note_damage(reader);
            break;
        }
        reader->lanes = xgrow(reader->lanes, &capacity, reader->lane_count + 1, sizeof offset);
        reader->lanes[reader->lane_count++] = offset;
        offset = chunk.older_lane;
    }
    key_map_free(&seen);
    for (size_t i = 0, j = reader->lane_count; i + 1 < j; i++, j--) {
        offset = reader->lanes[i];
        reader->lanes[i] = reader->lanes[j - 1];
        reader->lanes[j - 1] = offset;
    }
}

static void choose_cut(struct spool_reader *reader)
{
    const struct spool_header *header = &reader->header;
    reader->last_stamp = reader->last_time = UINT64_MAX;
    if (reader->is_running) {
        reader->last_stamp = spool_clock_read(header->clock) - header->stamp_base;
        uint64_t now = clock_nanoseconds(CLOCK_REALTIME);
        reader->last_time = now > header->time_base ? now - header->time_base : 0;
    }
}

#define END_TEXT(array) ((array)[sizeof(array) - 1] = '\0')

static void bring_up_to_date(struct spool_reader *reader)
{
    struct spool_header *header = &reader->header;
    if (header->version > 1)
        END_TEXT(header->shadowed_by);
    memcpy(reader->shadowed_by, header->shadowed_by_in_version_1, sizeof reader->shadowed_by);
    if (header->version == 1) {
        size_t first = offsetof(struct spool_header, cut_lanes);
        memset((char *)header + first, 0, offsetof(struct spool_header, command) - first);
        header->time_base = header->start_time;
        header->window_end = UINT64_MAX;
    }
    END_TEXT(reader->shadowed_by);
    END_TEXT(header->title);
    END_TEXT(header->own_malloc);
    END_TEXT(header->deep_bound);
    END_TEXT(header->command);
}

static bool read_header(struct spool_reader *reader, uint64_t magic, const char *path,
                        struct error *error)
{
    struct spool_header *header = &reader->header;
    if (magic != SPOOL_MAGIC || !read_at(reader, header, sizeof *header, 0) ||
        header->version == 0 ||
        (header->version <= SPOOL_VERSION && header->command_bytes > sizeof header->command))
        return fail_with(error, "%s is no spool file, or its header is damaged", path);
    if (header->version > SPOOL_VERSION)
        return fail_with(error, "%s is a spool of version %u, and this heapreplay reads up to %d",
                         path, header->version, SPOOL_VERSION);
    bring_up_to_date(reader);
    return true;
}

enum spool_opening spool_reader_open(struct spool_reader *reader, const char *path,
                                     struct error *error)
{
    *reader = (struct spool_reader){.descriptor = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK)};
    if (reader->descriptor < 0) {
        error_format_errno(error, "cannot read %s", path);
        return SPOOL_REFUSED;
    }
    reader->is_running = true;
    uint64_t magic = 0;
    read_published(reader, 0, &magic);
    if (magic == 0)
        return SPOOL_UNBORN;
    /* Not earlier: a process that has yet to take its lock would wait for ours. */
    reader->is_running = spool_file_is_in_use(reader->descriptor);
    if (reader->is_running) /* pages read ahead would keep its next chunk from being a huge one */
        posix_fadvise(reader->descriptor, 0, 0, POSIX_FADV_RANDOM);
    if (!read_header(reader, magic, path, error))
        return SPOOL_REFUSED;
    choose_cut(reader);
    list_lanes(reader);
    return SPOOL_OPENED;
}

uint64_t *spool_reader_cut(const struct spool_reader *reader)
{
    size_t lanes = reader->header.cut_lanes;
    if (!reader->header.forked_from_pid || lanes > TRACE_MAX_THREADS)
        return NULL;
    uint64_t *cut = xcalloc(lanes + 1, sizeof *cut);
    if (read_at(reader, cut, lanes * sizeof *cut, SPOOL_HEADER_BYTES))
        return cut;
    free(cut);
    return NULL;
}

void spool_reader_close(struct spool_reader *reader)
{
    if (reader->descriptor >= 0)
        close(reader->descriptor);
    free(reader->lanes);
    free(reader->spent);
}

void spool_lane_spend_chunk(const struct spool_lane *lane)
{
    struct spool_reader *reader = lane->reader;
    if (!lane->chunk_bytes)
        return;
    reader->spent = xgrow(reader->spent, &reader->spent_capacity, reader->spent_count + 1,
                          sizeof *reader->spent);
    reader->spent[reader->spent_count++] = (struct spool_extent){lane->chunk, lane->chunk_bytes};
}

static bool enter_chunk(struct spool_lane *lane)
{
    struct spool_reader *reader = lane->reader;
    uint64_t start = lane->next_chunk;
    lane->next_chunk = 0;
    struct spool_chunk chunk;
    uint64_t next;
    uint64_t used;
    if (!read_published(reader, start + offsetof(struct spool_chunk, next), &next) ||
        !read_published(reader, start + offsetof(struct spool_chunk, used), &used) ||
        !read_at(reader, &chunk, sizeof chunk, start) || chunk.capacity == 0 ||
        used > chunk.capacity)
        return note_damage(reader);
    if (next && (next <= start || next % SPOOL_HEADER_BYTES))
        note_damage(reader);
    else
        lane->next_chunk = next;
    if (start != lane->chunk) {
        spool_lane_spend_chunk(lane);
        lane->chunk_bytes = lane->chunk ? sizeof chunk + chunk.capacity * sizeof(uint64_t) : 0;
        lane->chunk = start;
        lane->offset = start + sizeof chunk;
    }
    uint64_t done = (lane->offset - start - sizeof chunk) / sizeof(uint64_t);
    lane->words_left = done <= used ? used - done : 0;
    return done <= used || note_damage(reader);
}

bool spool_lane_fill(struct spool_lane *lane, size_t words)
{
    size_t kept = lane->count - lane->position;
    if (kept >= words)
        return true;
    while (kept == 0 && lane->words_left == 0) {
        if (!lane->next_chunk || !enter_chunk(lane))
            return false;
    }
    size_t wanted = lane->words_left < BUFFER_WORDS - kept ? lane->words_left : BUFFER_WORDS - kept;
    lane->buffer = xgrow(lane->buffer, &lane->capacity, kept + wanted, sizeof(uint64_t));
    memmove(lane->buffer, lane->buffer + lane->position, kept * sizeof(uint64_t));
    ssize_t bytes = TEMP_FAILURE_RETRY(pread(lane->reader->descriptor, lane->buffer + kept,
                                             wanted * sizeof(uint64_t), (off_t)lane->offset));
    size_t got = bytes > 0 ? (size_t)bytes / sizeof(uint64_t) : 0;
    lane->position = 0;
    lane->count = kept + got;
    lane->offset += got * sizeof(uint64_t);
    lane->words_left -= got;
    lane->reader->bytes_read += got * sizeof(uint64_t);
    return lane->count >= words || note_damage(lane->reader); /* no record spans two chunks */
}

bool spool_lane_read_long(struct spool_lane *lane, struct spool_record *record)
{
    uint64_t word = lane->buffer[lane->position];
    uint64_t length = word >> SPOOL_LENGTH_SHIFT;
    if (length > SPOOL_MAX_PAYLOAD_WORDS)
        return note_damage(lane->reader);
    if (!spool_lane_fill(lane, 1 + length))
        return false;
    record->type = (unsigned)(word & ((1U << SPOOL_LENGTH_SHIFT) - 1)) >> SPOOL_TAG_BITS;
    record->value = 0;
    record->payload = &lane->buffer[lane->position + 1];
    record->length = length;
    lane->position += 1 + length;
    return true;
}

void spool_lane_suspend(struct spool_lane *lane)
{
    free(lane->buffer);
    *lane = (struct spool_lane){
        .next_chunk = lane->chunk ? lane->chunk : lane->next_chunk,
        .chunk = lane->chunk,
        .chunk_bytes = lane->chunk_bytes,
        .offset = spool_lane_position(lane),
    };
}
