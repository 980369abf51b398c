#include "libtrace/spool/journal.h"

#include "support/memory.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum {
    JOURNAL_VERSION = 1,
    CHUNK_INDEX = 17,
    CHUNK_LANE = 18,
};

struct file_name {
    char text[80];
};

static struct file_name name_file(const struct journal *journal, const char *suffix)
{
    struct file_name name;
    snprintf(name.text, sizeof name.text, "%s.%s", journal->name, suffix);
    return name;
}

static struct file_name name_piece(const struct journal *journal, uint64_t number)
{
    char digits[24];
    snprintf(digits, sizeof digits, "%" PRIu64, number);
    return name_file(journal, digits);
}

/* One list of fields serves to write and to read, so the two cannot differ. */
struct transfer {
    struct buffer *to; /* or else: */
    struct cursor from;
};

static uint64_t transfer(struct transfer *way, uint64_t value)
{
    if (!way->to)
        return cursor_number(&way->from);
    buffer_put_number(way->to, value);
    return value;
}

#define TRANSFER(way, field) ((field) = (__typeof__(field))transfer(way, field))

/* An array's length. In reading, gives the array that many zeroed items. */
static void *transfer_length(struct transfer *way, void *items, size_t *count, size_t item_size)
{
    if (way->to) {
        transfer(way, *count);
        return items;
    }
    *count = cursor_number_to(&way->from, cursor_left(&way->from));
    return xcalloc(*count + 1, item_size);
}

#define TRANSFER_LENGTH(way, items, count)                                                         \
    ((items) = transfer_length(way, items, &(count), sizeof *(items)))

static void transfer_piece(struct transfer *way, struct journal_piece *piece)
{
    uint64_t *fields[] = {&piece->number,  &piece->bytes,      &piece->records,  &piece->events,
                          &piece->dropped, &piece->first_time, &piece->last_time};
    for (size_t i = 0; i < COUNT_OF(fields); i++)
        TRANSFER(way, *fields[i]);
}

static void transfer_addresses(struct transfer *way, struct key_map *set)
{
    uint64_t count = transfer(way, set->count);
    for (size_t i = 0; way->to && count && i <= set->mask; i++) {
        if (set->entries[i].stored)
            transfer(way, set->entries[i].key);
    }
    while (!way->to && count-- > 0 && !way->from.failed)
        key_map_put(set, transfer(way, 0), 0);
}

static void transfer_index(struct transfer *way, struct journal *journal)
{
    uint64_t *fields[] = {&journal->past_pieces,    &journal->needed_records, &journal->last_number,
                          &journal->complete_until, &journal->death,          &journal->is_damaged,
                          &journal->stacks.bytes};
    for (size_t i = 0; i < COUNT_OF(fields); i++)
        TRANSFER(way, *fields[i]);
    TRANSFER_LENGTH(way, journal->pieces, journal->piece_count);
    for (size_t i = 0; i < journal->piece_count; i++)
        transfer_piece(way, &journal->pieces[i]);
    TRANSFER_LENGTH(way, journal->spent, journal->spent_count);
    for (size_t i = 0; i < journal->spent_count; i++) {
        TRANSFER(way, journal->spent[i].offset);
        TRANSFER(way, journal->spent[i].bytes);
    }
    transfer_addresses(way, &journal->merge.own_blocks);
}

static void transfer_lane(struct transfer *way, struct pack_lane *lane)
{
    struct trace_call *call = &lane->call;
    struct spool_lane *file = &lane->records;
    uint64_t *fields[] = {
        &file->next_chunk, &file->chunk,    &file->chunk_bytes, &file->offset,   &lane->thread,
        &lane->read_stamp, &lane->time,     &lane->active_time, &lane->released, &lane->stamp,
        &lane->position,   &call->time,     &call->thread,      &call->address,  &call->old_address,
        &call->size,       &call->alignment};
    uint32_t *small_fields[] = {&call->stack, &call->unused_kib, &lane->next_stack,
                                &lane->next_unused_kib};
    bool *flags[] = {&lane->has_call, &lane->is_own, &lane->next_is_own, &lane->thread_has_calls,
                     &lane->thread_is_ending};
    for (size_t i = 0; i < COUNT_OF(fields); i++)
        TRANSFER(way, *fields[i]);
    for (size_t i = 0; i < COUNT_OF(small_fields); i++)
        TRANSFER(way, *small_fields[i]);
    for (size_t i = 0; i < COUNT_OF(flags); i++)
        TRANSFER(way, *flags[i]);
    TRANSFER(way, call->kind);
    TRANSFER_LENGTH(way, lane->stacks, lane->stack_capacity);
    for (size_t i = 0; i < lane->stack_capacity; i++)
        TRANSFER(way, lane->stacks[i]);
    TRANSFER_LENGTH(way, lane->modules, lane->module_capacity);
    for (size_t i = 0; i < lane->module_capacity; i++)
        TRANSFER(way, lane->modules[i]);
    TRANSFER_LENGTH(way, lane->defined, lane->defined_depth);
    for (size_t i = 0; i < lane->defined_depth; i++) {
        TRANSFER(way, lane->defined[i].address);
        TRANSFER(way, lane->defined[i].module);
    }
}

static bool take_chunk(struct journal *journal, const struct chunk *chunk, struct transfer *way,
                       struct error *error)
{
    struct merge_state *merge = &journal->merge;
    if (chunk->offset == 0 && chunk->type == CHUNK_INDEX) {
        if (cursor_number(&way->from) != JOURNAL_VERSION)
            return fail_with(error, "needs a newer heapreplay");
        transfer_index(way, journal);
        journal->piece_capacity = journal->piece_count;
    } else if (chunk->type == CHUNK_LANE) {
        merge->lanes = xreallocarray(merge->lanes, merge->lane_count + 1, sizeof *merge->lanes);
        struct pack_lane *lane = &merge->lanes[merge->lane_count++];
        *lane = (struct pack_lane){0};
        transfer_lane(way, lane);
        lane->defined_capacity = lane->defined_depth;
        way->from.failed |= lane->call.kind > CALL_THREAD_END;
    }
    return (!way->from.failed && journal->past_pieces <= journal->piece_count) ||
           fail_with(error, "is damaged");
}

bool journal_load(struct journal *journal, int folder, const struct spool_entry *entry,
                  struct error *error)
{
    *journal = (struct journal){.folder = folder};
    snprintf(journal->name, sizeof journal->name, "%" PRIu64 "-%" PRIu64, entry->pid,
             entry->start_time);
    struct file_name name = name_file(journal, "index");
    if (folder < 0)
        return true;
    int file = openat(folder, name.text, O_RDONLY | O_CLOEXEC | O_NOFOLLOW | O_NONBLOCK);
    if (file < 0)
        return errno == ENOENT || fail_errno(error, "cannot read the journal's %s", name.text);
    struct buffer payload = {0};
    bool done = true;
    struct chunk chunk = {0};
    for (uint64_t offset = 0; done && chunk.type != CHUNK_END; offset = chunk_end(&chunk)) {
        done =
            chunk_read_header(file, offset, &chunk, error) &&
            chunk_read_payload(file, &chunk, &payload, error) &&
            take_chunk(journal, &chunk, &(struct transfer){.from = buffer_cursor(&payload)}, error);
    }
    buffer_free(&payload);
    close(file);
    return done || fail_within(error, "the journal's %s", name.text);
}

void journal_free(struct journal *journal)
{
    merge_state_free(&journal->merge);
    free(journal->pieces);
    free(journal->spent);
    *journal = (struct journal){.folder = -1};
}

static int open_file(const struct journal *journal, const char *name, int flags,
                     struct error *error)
{
    int file = openat(journal->folder, name, flags | O_CLOEXEC | O_NOFOLLOW | O_NONBLOCK, 0600);
    if (file < 0)
        error_format_errno(error, "cannot open the journal's %s", name);
    return file;
}

bool journal_commit(struct journal *journal, struct error *error)
{
    struct file_name name = name_file(journal, "new");
    int file = open_file(journal, name.text, O_WRONLY | O_CREAT | O_TRUNC, error);
    if (file < 0)
        return false;
    struct chunk_output output = {.stream = fdopen(file, "w")};
    struct transfer way = {.to = &output.payload};
    transfer(&way, JOURNAL_VERSION);
    transfer_index(&way, journal);
    bool done = output.stream && chunk_write(&output, (enum chunk_type)CHUNK_INDEX, 0, error);
    for (size_t i = 0; done && i < journal->merge.lane_count; i++) {
        transfer_lane(&way, &journal->merge.lanes[i]);
        done = chunk_write(&output, (enum chunk_type)CHUNK_LANE, 0, error);
    }
    done = done && chunk_write(&output, CHUNK_END, 0, error);
    done &= (output.stream ? fclose(output.stream) : close(file)) == 0;
    done = (done && renameat(journal->folder, name.text, journal->folder,
                             name_file(journal, "index").text) == 0) ||
           fail_errno(error, "cannot write the journal");
    chunk_output_free(&output);
    return done;
}

int journal_open_piece(const struct journal *journal, uint64_t number, int flags,
                       struct error *error)
{
    return open_file(journal, name_piece(journal, number).text, flags, error);
}

void journal_remove_piece(const struct journal *journal, uint64_t number)
{
    unlinkat(journal->folder, name_piece(journal, number).text, 0);
}

void journal_remove(const struct journal *journal)
{
    unlinkat(journal->folder, name_file(journal, "index").text, 0);
    journal_remove_piece(journal, 0);
    for (size_t i = 0; i < journal->piece_count; i++)
        journal_remove_piece(journal, journal->pieces[i].number);
}

bool journal_has_file(const struct journal *journal, const char *name)
{
    for (size_t i = 0; i < journal->piece_count; i++) {
        if (strcmp(name, name_piece(journal, journal->pieces[i].number).text) == 0)
            return true;
    }
    return strcmp(name, name_file(journal, "index").text) == 0 ||
           strcmp(name, name_piece(journal, 0).text) == 0;
}

uint64_t journal_last_time(const struct journal *journal)
{
    return journal->piece_count ? journal->pieces[journal->piece_count - 1].last_time : 0;
}
