/* Reads one file of a spool, record by record, with a small buffer per lane. The file may still be
 * growing, and may be damaged: a lane then ends where it stops making sense. */
#pragma once

#include "libtrace/spool/format.h"
#include "support/error.h"

#include <stddef.h>

struct spool_extent {
    uint64_t offset, bytes;
};

struct spool_reader {
    int descriptor;
    struct spool_header header; /* its texts end in NUL; as of the latest version */
    char shadowed_by[sizeof(((struct spool_header *)0)->shadowed_by_in_version_1)];
    bool is_running; /* its process could still write when the file was opened */
    /* If so, where to cut: all that happened before these two is in the file. */
    uint64_t last_stamp, last_time;
    bool will_resume; /* the cut is a pause, after which the lanes go on */
    /* Chunks that were read to their end. A lane's first is never among them, as it links the
     * lanes. */
    struct spool_extent *spent;
    size_t spent_count, spent_capacity;
    uint64_t *lanes; /* offsets of their first chunks, oldest first */
    size_t lane_count;
    uint64_t bytes_read;
    bool is_damaged;
};

enum spool_opening {
    SPOOL_OPENED,
    SPOOL_UNBORN, /* its process has not written the header yet, or never did */
    SPOOL_REFUSED,
};

/* Close it whatever the result. */
enum spool_opening spool_reader_open(struct spool_reader *reader, const char *path,
                                     struct error *error);
void spool_reader_close(struct spool_reader *reader);

/* The header's `cut_lanes` offsets, for the caller to free. NULL if they are not there. */
uint64_t *spool_reader_cut(const struct spool_reader *reader);

/* As in "the size limit was reached". */
const char *spool_stop_reason(uint32_t stop);

/* Whether a traced process has this file of a spool mapped. */
bool spool_file_is_in_use(int descriptor);

/* Start from {.reader, .next_chunk = one of the reader's lanes}. */
struct spool_lane {
    struct spool_reader *reader;
    uint64_t next_chunk;
    uint64_t chunk, chunk_bytes; /* the current one; no bytes if it is the first */
    uint64_t offset, words_left; /* what is unread of the current chunk */
    uint64_t *buffer;
    size_t capacity, position, count;
};

/* For a call or a long record `payload` holds its words, until the next read. */
struct spool_record {
    unsigned type; /* enum spool_type, or one from a later version, to be skipped */
    uint64_t value;
    const uint64_t *payload;
    size_t length;
    uint64_t unfolded[SPOOL_LONG_CALL_WORDS];
};

/* Makes `words` words available from `position`. False at the end of the lane. */
bool spool_lane_fill(struct spool_lane *lane, size_t words);

bool spool_lane_read_long(struct spool_lane *lane, struct spool_record *record);

/* Of a record of one word. */
static inline void spool_record_unfold(struct spool_record *record, uint64_t word)
{
    record->type = word & SPOOL_TAG_MASK;
    record->value = word >> SPOOL_TAG_BITS;
    record->unfolded[0] = word >> SPOOL_ADDRESS_SHIFT & SPOOL_SHORT_ADDRESS_MASK;
    record->unfolded[1] = record->value & ((1U << SPOOL_SIZE_BITS) - 1);
    record->unfolded[2] = 0;
    record->payload = record->unfolded;
    record->length = SPOOL_LONG_CALL_WORDS;
}

/* False at the end of the lane. */
static inline bool spool_lane_read(struct spool_lane *lane, struct spool_record *record)
{
    if (lane->position == lane->count && !spool_lane_fill(lane, 1))
        return false;
    uint64_t word = lane->buffer[lane->position];
    if ((word & SPOOL_TAG_MASK) == SPOOL_LONG)
        return spool_lane_read_long(lane, record);
    lane->position++;
    spool_record_unfold(record, word);
    return true;
}

/* The offset in the file behind the last record that was read. */
static inline uint64_t spool_lane_position(const struct spool_lane *lane)
{
    return lane->offset - (lane->count - lane->position) * sizeof(uint64_t);
}

/* Adds the current chunk to the reader's spent ones. */
void spool_lane_spend_chunk(const struct spool_lane *lane);

/* Frees the buffer. With any reader of the file, the lane can go on from `chunk` and `offset`, and
 * then sees what has been written since. */
void spool_lane_suspend(struct spool_lane *lane);
