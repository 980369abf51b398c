/* The CS:APP malloc lab: four numbers, a line each, then "a ID SIZE", "r ID SIZE" and "f ID".
 *
 * An id is a variable that holds a pointer: allocating into one that is in use leaks its block. So
 * each block gets an address of its own, made of its id and a serial number. */
#include "libtrace/import/log.h"
#include "support/memory.h"
#include "support/units.h"

enum {
    HEADER_NUMBERS = 4,
    HEADER_OPERATIONS = 2, /* the place of their count */
    NULL_SERIAL = 0,       /* of an id that realloc(p, 0) has set to null */
};

struct rep_state {
    uint64_t header[HEADER_NUMBERS]; /* the last numbers before the first operation */
    uint64_t header_count, operations;
    struct key_map serials; /* by id */
    uint32_t last_serial;
    bool has_size;
    uint64_t last_size, repeated_sizes;
};

struct entry {
    char operation; /* 0 for a number of the header, which is then in `size` */
    uint64_t id, size;
    bool is_null, lacks_size;
};

static bool parse(struct text line, struct entry *entry)
{
    *entry = (struct entry){0};
    if (take_decimal(&line, &entry->size))
        return text_is_done(line);
    entry->operation = take_letter(&line);
    entry->is_null = entry->operation == 'f' && take_literal(&line, "-1");
    if (!entry->is_null && !(take_decimal(&line, &entry->id) && entry->id < UINT32_MAX))
        return false;
    if (entry->operation == 'a' || entry->operation == 'r') {
        entry->lacks_size = !take_decimal(&line, &entry->size);
        return text_is_done(line);
    }
    return entry->operation == 'f' && text_is_done(line);
}

static bool recognises(void *state, struct text line)
{
    struct rep_state *rep = state;
    struct entry entry;
    return parse(line, &entry) && (entry.operation || rep->header_count++ < HEADER_NUMBERS);
}

static uint64_t address_of(uint64_t id, uint32_t serial)
{
    return serial == NULL_SERIAL ? 0 : UINT64_C(1) << 63 | (uint64_t)serial << 32 | id;
}

static struct trace_call call_of(struct rep_state *rep, const struct entry *entry)
{
    if (entry->is_null)
        return (struct trace_call){.kind = CALL_FREE};
    uint32_t serial = key_map_take(&rep->serials, entry->id);
    if (entry->operation == 'f') /* an absent serial gives an address that no block has */
        return (struct trace_call){.kind = CALL_FREE, .old_address = address_of(entry->id, serial)};

    struct trace_call call = {.kind = CALL_MALLOC, .size = entry->size};
    if (entry->operation == 'r') {
        call.kind = CALL_REALLOC;
        call.old_address = serial == KEY_MAP_ABSENT ? 0 : address_of(entry->id, serial);
    }
    rep->last_serial = rep->last_serial % (INT32_MAX - 1) + 1;
    serial = call.old_address && call.size == 0 ? NULL_SERIAL : rep->last_serial;
    key_map_put(&rep->serials, entry->id, serial);
    call.address = address_of(entry->id, serial);
    return call;
}

static enum line_result read_line(void *state, struct log *log, struct text line)
{
    struct rep_state *rep = state;
    struct entry entry;
    if (!parse(line, &entry) || (!entry.operation && rep->operations > 0))
        return LINE_UNREADABLE;
    if (!entry.operation) {
        rep->header[rep->header_count++ % HEADER_NUMBERS] = entry.size;
        return LINE_READ;
    }
    /* The lab's driver reads with fscanf, which leaves the size of the line before in place. */
    if (entry.lacks_size) {
        if (!rep->has_size || log->line_is_unterminated)
            return LINE_UNREADABLE;
        entry.size = rep->last_size;
        rep->repeated_sizes++;
    } else if (entry.operation != 'f') {
        rep->has_size = true;
        rep->last_size = entry.size;
    }
    rep->operations++;
    struct trace_call call = call_of(rep, &entry);
    return log_call(log, 0, &call);
}

/* Published files miscount their operations by one. */
static void close_state(void *state, struct log *log)
{
    struct rep_state *rep = state;
    key_map_free(&rep->serials);
    if (rep->repeated_sizes)
        log_note(log, "lines with no size, which take the one before as in the lab's driver: %s",
                 format_count(rep->repeated_sizes).text);
    if (rep->header_count < HEADER_NUMBERS)
        return;
    uint64_t stated = rep->header[(rep->header_count + HEADER_OPERATIONS) % HEADER_NUMBERS];
    if (stated > rep->operations + 1 && !log->incomplete)
        log->incomplete = xasprintf("the header states %s operations, and the log has %s",
                                    format_count(stated).text, format_count(rep->operations).text);
}

const struct log_format rep_format = {
    .name = "rep",
    .note = "a malloc lab trace has no threads or times, and only malloc, realloc and free",
    .late_releases = LATE_NEVER,
    .state_size = sizeof(struct rep_state),
    .recognises = recognises,
    .read_line = read_line,
    .close = close_state,
};
