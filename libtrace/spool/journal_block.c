#include "libtrace/spool/journal_block.h"

#include "libtrace/spool/pack_lane.h"
#include "support/memory.h"

#include <stdlib.h>
#include <string.h>
#include <sys/param.h>

enum {
    BLOCK_RECORDS = 1 << 16,
    RECENT_BITS = 13, /* a table that stays in the second-level cache */
    LANES_APART = 256,
    TICK_NS = 10000,            /* as in a trace */
    MOST_NUMBERS_IN_COLUMN = 3, /* for one record */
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

/* The loops work on a local copy, which stays in registers. */
struct block_context {
    uint64_t records, thread, ticks, ordinal;
    uint64_t position; /* of the thread's lane, in words */
    uint64_t old_spelled_out, new_spelled_out;
    uint32_t address_count;
};

struct block_coder {
    struct buffer columns[BLOCK_COLUMNS];
    struct cursor cursors[BLOCK_COLUMNS];
    ZSTD_DCtx *decompressor;
    struct block_context last;
    uint64_t positions[LANES_APART];
    /* In encoding, by a hash. Serials count the addresses of all blocks. */
    struct recent_address {
        uint64_t address, serial;
    } recent[1 << RECENT_BITS];
    uint64_t first_serial;                 /* of this block */
    uint64_t addresses[2 * BLOCK_RECORDS]; /* in decoding */
};

#define INLINE static inline __attribute__((always_inline))

struct block_coder *block_coder_create(void)
{
    /* Most blocks of a slow program use little of `addresses`. */
    struct block_coder *coder = xreallocarray(NULL, 1, sizeof *coder);
    return memset(coder, 0, offsetof(struct block_coder, addresses));
}

void block_coder_free(struct block_coder *coder)
{
    for (int i = 0; i < BLOCK_COLUMNS; i++)
        buffer_free(&coder->columns[i]);
    ZSTD_freeDCtx(coder->decompressor);
    free(coder);
}

static void begin_block(struct block_coder *coder)
{
    coder->first_serial += coder->last.address_count;
    coder->last = (struct block_context){0};
    memset(coder->positions, 0, sizeof coder->positions);
}

INLINE void change_thread(struct block_coder *coder, struct block_context *last, uint64_t thread)
{
    coder->positions[(last->thread >> LANE_SHIFT) % LANES_APART] = last->position;
    last->position = coder->positions[(thread >> LANE_SHIFT) % LANES_APART];
    last->thread = thread;
}

static bool has_old_address(enum call_kind kind)
{
    return kind >= CALL_REALLOC && kind <= CALL_REALLOC_BEGIN;
}

INLINE void put_address(struct block_coder *coder, uint32_t *count, uint64_t *spelled_out,
                        uint8_t **out, uint64_t address)
{
    uint64_t link = LINK_NULL;
    if (address) {
        struct recent_address *recent = &coder->recent[key_slot(address, RECENT_BITS)];
        uint64_t serial = coder->first_serial + (*count)++;
        bool is_known = (recent->address == address) & (recent->serial >= coder->first_serial);
        link = LINK_SPELLED_OUT + (is_known ? serial - recent->serial : 0);
        *recent = (struct recent_address){address, serial};
    }
    out[0] = store_number(out[0], link);
    if (link == LINK_SPELLED_OUT) {
        uint64_t turned = address >> 3 | address << 61;
        out[1] = store_number(out[1], zigzag(turned - *spelled_out));
        *spelled_out = turned;
    }
}

INLINE void put_head(struct block_coder *coder, struct block_context *last, uint8_t **out,
                     const struct journal_record *record)
{
    const struct trace_call *call = &record->call;
    unsigned head = call->kind | (record->is_second_half ? HEAD_SECOND_HALF : 0);
    if (call->thread != last->thread) {
        head |= HEAD_NEW_THREAD;
        change_thread(coder, last, call->thread);
        out[THREADS] = store_number(out[THREADS], last->thread >> LANE_SHIFT);
        out[THREADS] = store_number(out[THREADS], (uint32_t)last->thread);
    }
    if (call->time - last->ticks * TICK_NS >= TICK_NS) {
        head |= HEAD_NEW_TIME;
        out[TIMES] = store_number(out[TIMES], call->time / TICK_NS - last->ticks);
        last->ticks = call->time / TICK_NS;
    }
    if (call->stack) {
        head |= HEAD_STACK;
        out[STACKS] = store_number(out[STACKS], call->stack);
    }
    if (record->ordinal != last->ordinal || call->alignment || call->unused_kib) {
        head |= HEAD_RARE;
        out[RARE] = store_number(out[RARE], record->ordinal - last->ordinal);
        out[RARE] = store_number(out[RARE], call->alignment);
        out[RARE] = store_number(out[RARE], call->unused_kib);
    }
    last->ordinal = record->ordinal + call_is_event(call);
    uint64_t position = record->position / sizeof(uint64_t);
    out[HEADS] = store_number(out[HEADS], head);
    out[STEPS] = store_number(out[STEPS], zigzag(position - last->position));
    last->position = position;
}

bool block_encode(struct block_coder *coder, const struct journal_record *records, size_t count)
{
    uint8_t *out[BLOCK_COLUMNS];
#pragma GCC unroll BLOCK_COLUMNS
    for (int i = 0; i < BLOCK_COLUMNS; i++)
        out[i] =
            buffer_reserve(&coder->columns[i], count * MOST_NUMBERS_IN_COLUMN * NUMBER_MAX_BYTES);
    struct block_context last = coder->last;
    for (size_t i = 0; i < count; i++)
        put_head(coder, &last, out, &records[i]);
    for (size_t i = 0; i < count; i++) {
        const struct trace_call *call = &records[i].call;
        if (has_old_address(call->kind))
            put_address(coder, &last.address_count, &last.old_spelled_out, &out[OLD_LINKS],
                        call->old_address);
        if (call->kind <= CALL_REALLOC) {
            out[SIZES] = store_number(out[SIZES], call->size);
            put_address(coder, &last.address_count, &last.new_spelled_out, &out[NEW_LINKS],
                        call->address);
        }
    }
#pragma GCC unroll BLOCK_COLUMNS
    for (int i = 0; i < BLOCK_COLUMNS; i++)
        coder->columns[i].size = (size_t)(out[i] - coder->columns[i].data);
    last.records += count;
    coder->last = last;
    return last.records == BLOCK_RECORDS;
}

bool block_flush(struct block_coder *coder, struct chunk_output *output)
{
    if (coder->last.records == 0)
        return false;
    buffer_put_number(&output->payload, coder->last.records);
    for (int i = 0; i < BLOCK_COLUMNS; i++)
        chunk_put_column(output, &coder->columns[i]);
    begin_block(coder);
    return true;
}

bool block_load(struct block_coder *coder, struct cursor *payload, struct error *error)
{
    begin_block(coder);
    coder->last.records = cursor_number_to(payload, BLOCK_RECORDS);
    for (int i = 0; i < BLOCK_COLUMNS; i++) {
        if (!chunk_take_column(payload, &coder->decompressor, &coder->columns[i], error))
            return false;
        coder->cursors[i] = buffer_cursor(&coder->columns[i]);
    }
    return true;
}

/* As cursor_number, but no call gets to see the cursor, so a local one stays in registers. */
INLINE uint64_t take(struct cursor *cursor)
{
    if (__builtin_expect(cursor->next != cursor->end && *cursor->next < 0x80, 1))
        return *cursor->next++;
    uint64_t number = 0;
    for (unsigned shift = 0; cursor->next != cursor->end && shift < 64; shift += 7) {
        uint64_t byte = *cursor->next++;
        number |= (byte & 0x7f) << shift;
        if (byte < 0x80)
            return number;
    }
    cursor->failed = true;
    return 0;
}

static void decode_heads(struct block_coder *coder, struct journal_record *records, size_t count)
{
    struct cursor *columns = coder->cursors;
    struct cursor heads = columns[HEADS];
    struct cursor steps = columns[STEPS];
    struct cursor rare = columns[RARE];
    struct block_context last = coder->last;
    for (struct journal_record *record = records; record < records + count; record++) {
        uint64_t head = take(&heads);
        if (head & HEAD_NEW_THREAD) {
            uint64_t lane = take(&columns[THREADS]);
            columns[THREADS].failed |= lane > TRACE_MAX_THREADS;
            change_thread(coder, &last, lane << LANE_SHIFT | (uint32_t)take(&columns[THREADS]));
        }
        if (head & HEAD_NEW_TIME)
            last.ticks += take(&columns[TIMES]);
        struct trace_call *call = &record->call;
        *call = (struct trace_call){
            .kind = head & HEAD_KIND, .thread = last.thread, .time = last.ticks * TICK_NS};
        if (head & HEAD_STACK)
            call->stack = (uint32_t)take(&columns[STACKS]);
        if (head & HEAD_RARE) {
            last.ordinal += take(&rare);
            call->alignment = take(&rare);
            call->unused_kib = (uint32_t)take(&rare);
        }
        last.position += unzigzag(take(&steps));
        record->position = last.position * sizeof(uint64_t);
        record->ordinal = last.ordinal; /* as yet without the events of this batch */
        record->is_second_half = head & HEAD_SECOND_HALF;
    }
    columns[HEADS] = heads;
    columns[STEPS] = steps;
    columns[RARE] = rare;
    coder->last = last;
}

INLINE uint64_t take_address(struct block_coder *coder, uint32_t *count, uint64_t *spelled_out,
                             struct cursor *links, struct cursor *differences)
{
    uint64_t link = take(links);
    uint64_t address;
    if (link == LINK_SPELLED_OUT) {
        *spelled_out += unzigzag(take(differences));
        address = *spelled_out << 3 | *spelled_out >> 61;
    } else if (link - LINK_SPELLED_OUT <= *count) {
        address = coder->addresses[*count - (link - LINK_SPELLED_OUT)];
    } else {
        links->failed |= link != LINK_NULL;
        return 0;
    }
    coder->addresses[(*count)++] = address;
    return address;
}

static void decode_blocks(struct block_coder *coder, struct journal_record *records, size_t count)
{
    struct cursor *columns = coder->cursors;
    struct cursor sizes = columns[SIZES];
    struct cursor old_links = columns[OLD_LINKS];
    struct cursor new_links = columns[NEW_LINKS];
    struct block_context last = coder->last;
    uint64_t events = 0;
    for (struct journal_record *record = records; record < records + count; record++) {
        struct trace_call *call = &record->call;
        if (has_old_address(call->kind))
            call->old_address = take_address(coder, &last.address_count, &last.old_spelled_out,
                                             &old_links, &columns[OLD_ADDRESSES]);
        if (call->kind <= CALL_REALLOC) {
            call->size = take(&sizes);
            call->address = take_address(coder, &last.address_count, &last.new_spelled_out,
                                         &new_links, &columns[NEW_ADDRESSES]);
        }
        record->ordinal += events;
        events += call_is_event(call);
    }
    columns[SIZES] = sizes;
    columns[OLD_LINKS] = old_links;
    columns[NEW_LINKS] = new_links;
    last.ordinal += events;
    coder->last = last;
}

bool block_decode(struct block_coder *coder, struct journal_record *records, size_t *count,
                  struct error *error)
{
    *count = MIN(*count, coder->last.records);
    coder->last.records -= *count;
    decode_heads(coder, records, *count);
    decode_blocks(coder, records, *count);
    bool failed = false;
    for (int i = 0; i < BLOCK_COLUMNS; i++)
        failed |= coder->cursors[i].failed;
    return !failed || fail_with(error, "a chunk's columns do not match its records");
}
