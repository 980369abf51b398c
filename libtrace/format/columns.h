/* Events to the columns of an events chunk, and back. Like values lie together, which is what makes
 * them compress. Each chunk decodes without the ones before; what a ledger fills in is not stored.
 * Zeroed encoders and decoders are empty. */
#pragma once

#include "libtrace/format/chunk.h"
#include "libtrace/format/event.h"

/* In stored order. */
enum column {
    COLUMN_KINDS,
    COLUMN_THREADS,
    COLUMN_TIMES,
    COLUMN_SIZES,
    COLUMN_SLOTS,
    COLUMN_ALIGNMENTS,
    COLUMN_STACKS,
    COLUMN_INHERITED, /* this and the next from version 2 */
    COLUMN_UNUSED,
    COLUMN_COUNT
};

enum {
    /* Enough for zstd to find a program's loops, while the columns still fit a core's cache. */
    COLUMNS_MAX_RECORDS = 1 << 17
};

/* Consecutive records with the same value. */
struct run {
    uint64_t value, length;
};

struct column_encoder {
    struct buffer columns[COLUMN_COUNT];
    uint32_t count, count_at_unused;
    uint32_t slot, inherited_slot;
    struct run thread, ticks;
    uint64_t ticks_written;
    bool has_stacks;
};

/* `ticks` is the event's time in steps, and never goes back. */
void column_encoder_add(struct column_encoder *encoder, const struct trace_event *event,
                        uint64_t ticks);

/* Puts the events into the output's payload, and leaves the encoder empty. */
void column_encoder_flush(struct column_encoder *encoder, struct chunk_output *output);
void column_encoder_free(struct column_encoder *encoder);

struct column_decoder {
    struct buffer storage[COLUMN_COUNT];
    struct cursor columns[COLUMN_COUNT];
    uint64_t left;
    uint64_t until_unused; /* records up to and with the next that has unused bytes */
    uint64_t slot, inherited_slot;
    struct run thread, ticks;
    bool has_stacks, has_inherited;
};

/* The number of records, with which a payload begins. */
bool columns_take_count(struct cursor *payload, uint64_t *count, struct error *error);

bool column_decoder_load(struct column_decoder *decoder, uint32_t version, struct cursor *payload,
                         ZSTD_DCtx **decompressor, struct error *error);

/* Decodes `count` of the records that are `left`, with their times in steps. */
bool column_decoder_take(struct column_decoder *decoder, struct trace_event *events, size_t count,
                         struct error *error);
void column_decoder_free(struct column_decoder *decoder);
