#include "libtrace/spool/journal_block.h"

#include "libtrace/spool/pack_lane.h"
#include "support/memory.h"

#include <stdlib.h>
#include <sys/param.h>

enum {
    BLOCK_RECORDS = 1 << 16,
    RECENT_BITS = 13, /* a table that stays in the second-level cache */
    LANES_APART = 256,
    TICK_NS = 10000, /* as in a trace */
};

/* In stored order. */
enum block_column {
    HEADS,
    THREADS,
    TIMES,
    STEPS,
    SIZES,
    STACKS,
    RARE,
    OLD_LINKS,
    OLD_ADDRESSES,
    NEW_LINKS,
    NEW_ADDRESSES,
    BLOCK_COLUMNS
};

enum head {
    HEAD_KIND = 7,
    HEAD_NEW_THREAD = 1 << 3,
    HEAD_NEW_TIME = 1 << 4,
    HEAD_STACK = 1 << 5,
    HEAD_RARE = 1 << 6,
    HEAD_SECOND_HALF = 1 << 7,
};

/* Most addresses were met shortly before, and how long before repeats with the program's loops. */
enum link {
    LINK_NULL,
    LINK_SPELLED_OUT, /* higher links count back through the block's addresses */
};

struct block_context {
    uint64_t records, thread, ticks, ordinal;
    uint64_t positions[LANES_APART];
    uint64_t spelled_out[BLOCK_COLUMNS];
    uint32_t address_count;
};

struct block_coder {
    struct buffer columns[BLOCK_COLUMNS];
    struct cursor cursors[BLOCK_COLUMNS];
    ZSTD_DCtx *decompressor;
    struct block_context last;
    uint64_t addresses[2 * BLOCK_RECORDS]; /* in decoding */
    /* In encoding, by a hash. Serials count the addresses of all blocks, from 1. */
    struct recent_address {
        uint64_t address, serial;
    } recent[1 << RECENT_BITS];
    uint64_t serial;
};

struct block_coder *block_coder_create(void)
{
    return xcalloc(1, sizeof(struct block_coder));
}

void block_coder_free(struct block_coder *coder)
{
    for (int i = 0; i < BLOCK_COLUMNS; i++)
        buffer_free(&coder->columns[i]);
    ZSTD_freeDCtx(coder->decompressor);
    free(coder);
}

static uint64_t *last_position(struct block_coder *coder)
{
    return &coder->last.positions[(coder->last.thread >> LANE_SHIFT) % LANES_APART];
}

static bool has_old_address(enum call_kind kind)
{
    return kind >= CALL_REALLOC && kind <= CALL_REALLOC_BEGIN;
}

static inline void put_address(struct block_coder *coder, enum block_column links, uint64_t address)
{
    struct block_context *last = &coder->last;
    uint64_t link = LINK_NULL;
    if (address) {
        struct recent_address *recent = &coder->recent[key_map_mix(address) >> (64 - RECENT_BITS)];
        uint64_t distance = ++coder->serial - recent->serial;
        bool is_known = recent->address == address && distance <= last->address_count;
        link = LINK_SPELLED_OUT + (is_known ? distance : 0);
        *recent = (struct recent_address){address, coder->serial};
        last->address_count++;
    }
    buffer_put_number(&coder->columns[links], link);
    if (link == LINK_SPELLED_OUT) {
        uint64_t turned = address >> 3 | address << 61;
        buffer_put_number(&coder->columns[links + 1], zigzag(turned - last->spelled_out[links]));
        last->spelled_out[links] = turned;
    }
}

bool block_encode(struct block_coder *coder, const struct journal_record *record)
{
    const struct trace_call *call = &record->call;
    struct buffer *columns = coder->columns;
    struct block_context *last = &coder->last;
    unsigned head = call->kind | (record->is_second_half ? HEAD_SECOND_HALF : 0);
    if (call->thread != last->thread) {
        head |= HEAD_NEW_THREAD;
        buffer_put_number(&columns[THREADS], call->thread >> LANE_SHIFT);
        buffer_put_number(&columns[THREADS], (uint32_t)call->thread);
        last->thread = call->thread;
    }
    if (call->time / TICK_NS != last->ticks) {
        head |= HEAD_NEW_TIME;
        buffer_put_number(&columns[TIMES], call->time / TICK_NS - last->ticks);
        last->ticks = call->time / TICK_NS;
    }
    if (call->stack) {
        head |= HEAD_STACK;
        buffer_put_number(&columns[STACKS], call->stack);
    }
    if (record->ordinal != last->ordinal || call->alignment || call->unused_kib) {
        head |= HEAD_RARE;
        buffer_put_number(&columns[RARE], record->ordinal - last->ordinal);
        buffer_put_number(&columns[RARE], call->alignment);
        buffer_put_number(&columns[RARE], call->unused_kib);
    }
    last->ordinal = record->ordinal + call_is_event(call);
    buffer_put_number(&columns[HEADS], head);
    uint64_t *position = last_position(coder);
    buffer_put_number(&columns[STEPS], zigzag(record->position / sizeof(uint64_t) - *position));
    *position = record->position / sizeof(uint64_t);
    if (has_old_address(call->kind))
        put_address(coder, OLD_LINKS, call->old_address);
    if (call->kind <= CALL_REALLOC) {
        buffer_put_number(&columns[SIZES], call->size);
        put_address(coder, NEW_LINKS, call->address);
    }
    return ++last->records == BLOCK_RECORDS;
}

bool block_flush(struct block_coder *coder, struct chunk_output *output)
{
    if (coder->last.records == 0)
        return false;
    buffer_put_number(&output->payload, coder->last.records);
    for (int i = 0; i < BLOCK_COLUMNS; i++)
        chunk_put_column(output, &coder->columns[i]);
    coder->last = (struct block_context){0};
    return true;
}

bool block_load(struct block_coder *coder, struct cursor *payload, struct error *error)
{
    coder->last = (struct block_context){.records = cursor_number_to(payload, BLOCK_RECORDS)};
    for (int i = 0; i < BLOCK_COLUMNS; i++) {
        if (!chunk_take_column(payload, &coder->decompressor, &coder->columns[i], error))
            return false;
        coder->cursors[i] = buffer_cursor(&coder->columns[i]);
    }
    return true;
}

static inline uint64_t take_address(struct block_coder *coder, enum block_column links)
{
    struct block_context *last = &coder->last;
    uint64_t link = cursor_number(&coder->cursors[links]);
    coder->cursors[links].failed |= link > LINK_SPELLED_OUT + last->address_count;
    if (link == LINK_NULL || coder->cursors[links].failed)
        return 0;
    uint64_t address;
    if (link == LINK_SPELLED_OUT) {
        last->spelled_out[links] += unzigzag(cursor_number(&coder->cursors[links + 1]));
        address = last->spelled_out[links] << 3 | last->spelled_out[links] >> 61;
    } else {
        address = coder->addresses[last->address_count - (link - LINK_SPELLED_OUT)];
    }
    coder->addresses[last->address_count++] = address;
    return address;
}

static void decode_record(struct block_coder *coder, struct journal_record *record)
{
    struct cursor *columns = coder->cursors;
    struct block_context *last = &coder->last;
    struct trace_call *call = &record->call;
    uint64_t head = cursor_number(&columns[HEADS]);
    if (head & HEAD_NEW_THREAD) {
        last->thread = cursor_number_to(&columns[THREADS], TRACE_MAX_THREADS) << LANE_SHIFT;
        last->thread |= (uint32_t)cursor_number(&columns[THREADS]);
    }
    if (head & HEAD_NEW_TIME)
        last->ticks += cursor_number(&columns[TIMES]);
    *call = (struct trace_call){
        .kind = head & HEAD_KIND, .thread = last->thread, .time = last->ticks * TICK_NS};
    if (head & HEAD_STACK)
        call->stack = (uint32_t)cursor_number(&columns[STACKS]);
    if (head & HEAD_RARE) {
        last->ordinal += cursor_number(&columns[RARE]);
        call->alignment = cursor_number(&columns[RARE]);
        call->unused_kib = (uint32_t)cursor_number(&columns[RARE]);
    }
    uint64_t *position = last_position(coder);
    *position += unzigzag(cursor_number(&columns[STEPS]));
    if (has_old_address(call->kind))
        call->old_address = take_address(coder, OLD_LINKS);
    if (call->kind <= CALL_REALLOC) {
        call->size = cursor_number(&columns[SIZES]);
        call->address = take_address(coder, NEW_LINKS);
    }
    record->position = *position * sizeof(uint64_t);
    record->ordinal = last->ordinal;
    record->is_second_half = head & HEAD_SECOND_HALF;
    last->ordinal += call_is_event(call);
}

bool block_decode(struct block_coder *coder, struct journal_record *records, size_t *count,
                  struct error *error)
{
    *count = MIN(*count, coder->last.records);
    coder->last.records -= *count;
    for (size_t i = 0; i < *count; i++)
        decode_record(coder, &records[i]);
    bool failed = false;
    for (int i = 0; i < BLOCK_COLUMNS; i++)
        failed |= coder->cursors[i].failed;
    return !failed || fail_with(error, "a chunk's columns do not match its records");
}
