/* heaptrack: a letter and numbers in hex, after a "v VERSION FORMAT" line. A raw file has
 * "+ SIZE TRACE POINTER" and "- POINTER". An interpreted one defines kinds of allocation with
 * "a SIZE TRACE", and has "+ KIND" and "- KIND"; its blocks get addresses made of their kind and
 * their place among the live blocks of that kind. */
#include "libtrace/import/log.h"
#include "support/memory.h"
#include "support/units.h"

#include <stdlib.h>

enum {
    NEWEST_FORMAT = 3,
    MOST_KINDS = 1 << 24,
    NANOSECONDS_PER_MILLISECOND = 1000000,
};

struct allocation_kind {
    uint64_t size;
    uint32_t live;
    bool is_readable;
};

struct heaptrack_state {
    bool has_version;
    bool is_in_command; /* its arguments are written as they are, line ends included */
    uint64_t time;
    struct allocation_kind *kinds;
    size_t kind_count, kind_capacity;
};

/* Returns how many numbers make up the rest of the line, or 0 if it is anything else. */
static size_t take_numbers(struct text line, uint64_t numbers[3])
{
    size_t count = 0;
    while (count < 3 && take_hex(&line, &numbers[count]))
        count++;
    return text_is_done(line) ? count : 0;
}

static bool recognises(void *state, struct text line)
{
    struct heaptrack_state *heaptrack = state;
    char letter = take_letter(&line);
    heaptrack->has_version |= letter == 'v' && take_numbers(line, (uint64_t[3]){0}) > 0;
    return heaptrack->has_version && letter;
}

/* An unreadable definition takes its number too, or all later ones would be off by one. */
static enum line_result define_kind(struct heaptrack_state *heaptrack, struct log *log,
                                    const uint64_t *numbers, size_t count)
{
    if (heaptrack->kind_count == MOST_KINDS) {
        error_format(log->error, "more than the limit of %s kinds of allocation",
                     format_count(MOST_KINDS).text);
        return LINE_FAILED;
    }
    heaptrack->kinds = xgrow(heaptrack->kinds, &heaptrack->kind_capacity, heaptrack->kind_count + 1,
                             sizeof *heaptrack->kinds);
    heaptrack->kinds[heaptrack->kind_count++] = (struct allocation_kind){numbers[0], 0, count == 2};
    return count == 2 ? LINE_READ : LINE_UNREADABLE;
}

static enum line_result use_kind(struct heaptrack_state *heaptrack, struct log *log, char sign,
                                 uint64_t index)
{
    if (index >= heaptrack->kind_count || !heaptrack->kinds[index].is_readable)
        return LINE_UNREADABLE;
    struct allocation_kind *kind = &heaptrack->kinds[index];
    uint64_t base = UINT64_C(1) << 63 | index << 32; /* place 0 is never live */
    struct trace_call call = {.time = heaptrack->time, .kind = CALL_FREE};
    if (sign == '+') {
        call.kind = CALL_MALLOC;
        call.size = kind->size;
        call.address = base | ++kind->live;
    } else {
        call.old_address = base | kind->live;
        kind->live -= kind->live > 0;
    }
    return log_call(log, 0, &call);
}

static enum line_result read_command(struct log *log, struct text line)
{
    struct log_process *process = log_process(log, 0);
    if (!process)
        return LINE_FAILED;
    line = skip_blanks(line);
    string_list_free(&process->command);
    string_list_add(&process->command, xasprintf("%.*s", (int)text_length(line), line.next));
    return LINE_READ;
}

static enum line_result read_call(struct heaptrack_state *heaptrack, struct log *log, char sign,
                                  const uint64_t *numbers, size_t count)
{
    struct trace_call call = {.time = heaptrack->time};
    if (count == 1 && heaptrack->kind_count > 0)
        return use_kind(heaptrack, log, sign, numbers[0]);
    if (sign == '+' && count == 3 && heaptrack->kind_count == 0) {
        call.kind = CALL_MALLOC;
        call.size = numbers[0];
        call.address = numbers[2];
    } else if (sign == '-' && count == 1) {
        call.kind = CALL_FREE;
        call.old_address = numbers[0];
    } else {
        return LINE_UNREADABLE;
    }
    return log_call(log, 0, &call);
}

static enum line_result read_version(struct heaptrack_state *heaptrack, struct log *log,
                                     struct text line)
{
    uint64_t numbers[3] = {0};
    heaptrack->has_version = true;
    if (take_numbers(line, numbers) < 2 || numbers[1] <= NEWEST_FORMAT)
        return LINE_READ;
    error_format(log->error, "heaptrack's file format %s is newer than the last known one, %d",
                 format_count(numbers[1]).text, NEWEST_FORMAT);
    return LINE_FAILED;
}

static enum line_result read_line(void *state, struct log *log, struct text line)
{
    struct heaptrack_state *heaptrack = state;
    if (*line.next == '#')
        return LINE_READ;
    char letter = take_letter(&line);
    uint64_t numbers[3] = {0};
    if (heaptrack->is_in_command && (!letter || take_numbers(line, numbers) == 0))
        return LINE_READ;
    heaptrack->is_in_command = letter == 'X';
    switch (letter) {
    case '+':
    case '-':
        return read_call(heaptrack, log, letter, numbers, take_numbers(line, numbers));
    case 'a':
        /* Before the version, such a line is a title. */
        if (!heaptrack->has_version && take_numbers(line, numbers) != 2)
            return LINE_UNREADABLE;
        return define_kind(heaptrack, log, numbers, take_numbers(line, numbers));
    case 'c':
        if (take_numbers(line, numbers) != 1)
            return LINE_UNREADABLE;
        heaptrack->time = log_product(numbers[0], NANOSECONDS_PER_MILLISECOND);
        return LINE_READ;
    case 'v':
        return read_version(heaptrack, log, line);
    case 'X':
        return read_command(log, line);
    default:
        return (letter | 0x20) >= 'a' && (letter | 0x20) <= 'z' ? LINE_READ : LINE_UNREADABLE;
    }
}

static void close_state(void *state, struct log *log)
{
    struct heaptrack_state *heaptrack = state;
    if (heaptrack->kind_count > 0)
        log_note(log, "an interpreted heaptrack file does not say which of the blocks of one size "
                      "and stack is freed, so the newest was chosen");
    else
        log_note(log, "heaptrack misses realloc(p, 0) and memalign, which leaves implied and "
                      "unknown frees");
    free(heaptrack->kinds);
}

const struct log_format heaptrack_format = {
    .name = "heaptrack",
    .note = "heaptrack logs no threads or alignments, and the time about every 10 ms: every "
            "allocation appears as malloc, and realloc as free and malloc; its stacks are not "
            "imported",
    .late_releases = LATE_NEVER,
    .state_size = sizeof(struct heaptrack_state),
    .recognises = recognises,
    .read_line = read_line,
    .close = close_state,
};
