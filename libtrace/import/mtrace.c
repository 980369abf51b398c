/* glibc's mtrace: "[@ CALLER] + POINTER SIZE", "- POINTER", and for realloc "< OLD" with
 * "> NEW SIZE" on the next line, or "! OLD SIZE" if it failed. */
#include "libtrace/import/log.h"

struct mtrace_state {
    bool is_reallocating;
    uint64_t old_address;
};

struct entry {
    char sign;
    uint64_t address, size;
};

static bool parse(struct text line, struct entry *entry)
{
    *entry = (struct entry){0};
    /* The caller's file name may hold anything, but its address in brackets comes last. */
    if (take_literal(&line, "@")) {
        const char *bracket = memrchr(line.next, ']', text_length(line));
        if (!bracket)
            return false;
        line.next = bracket + 1;
    }
    entry->sign = take_letter(&line);
    switch (entry->sign) {
    case '=':
        return (take_literal(&line, "Start") || take_literal(&line, "End")) && text_is_done(line);
    case '-':
    case '<':
        return take_pointer(&line, &entry->address) && text_is_done(line);
    case '+':
    case '>':
    case '!':
        return take_pointer(&line, &entry->address) && take_pointer(&line, &entry->size) &&
               text_is_done(line);
    default:
        return false;
    }
}

static bool recognises(void *state, struct text line)
{
    (void)state;
    return parse(line, &(struct entry){0});
}

static enum line_result read_line(void *state, struct log *log, struct text line)
{
    struct mtrace_state *mtrace = state;
    struct mtrace_state before = *mtrace;
    struct entry entry;
    mtrace->is_reallocating = false;
    if (!parse(line, &entry))
        return LINE_UNREADABLE;
    struct trace_call call = {.kind = CALL_MALLOC, .address = entry.address, .size = entry.size};
    switch (entry.sign) {
    case '=':
        return LINE_READ;
    case '<':
        *mtrace = (struct mtrace_state){true, entry.address};
        return log->line_is_unterminated ? LINE_UNREADABLE : LINE_READ;
    case '-':
        return log_call(log, 0,
                        &(struct trace_call){.kind = CALL_FREE, .old_address = entry.address});
    case '!':
        call.address = 0;
        break;
    case '>':
        if (!before.is_reallocating)
            return LINE_UNREADABLE;
        call.kind = CALL_REALLOC;
        call.old_address = before.old_address;
        break;
    default:
        break;
    }
    /* glibc leaves this log unflushed at any byte, and a size that is cut looks whole. */
    return log->line_is_unterminated ? LINE_UNREADABLE : log_call(log, 0, &call);
}

const struct log_format mtrace_format = {
    .name = "mtrace",
    .note = "mtrace logs no threads, times or alignments: calloc, the aligned calls and "
            "realloc(NULL, n) appear as malloc, and realloc(p, 0) as free",
    .late_releases = LATE_FROM_ANY_THREAD,
    .state_size = sizeof(struct mtrace_state),
    .recognises = recognises,
    .read_line = read_line,
};
