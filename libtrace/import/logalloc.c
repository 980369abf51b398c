/* Mozilla's logalloc: "PID [TID] FUNCTION(ARGS)[=POINTER]". In a munged log, "#SLOT" stands for
 * each pointer. */
#include "libtrace/import/log.h"
#include "support/memory.h"

enum {
    VALLOC_ALIGNMENT = 4096 /* the log does not give the page size */
};

/* Arguments: p is the old pointer, a an alignment, s a size or a factor of it. */
static const struct function {
    const char *name;
    enum call_kind kind;
    const char *arguments;
} functions[] = {
    {"malloc", CALL_MALLOC, "s"},          {"free", CALL_FREE, "p"},
    {"calloc", CALL_CALLOC, "ss"},         {"realloc", CALL_REALLOC, "ps"},
    {"memalign", CALL_ALIGNED, "as"},      {"posix_memalign", CALL_ALIGNED, "as"},
    {"aligned_alloc", CALL_ALIGNED, "as"}, {"valloc", CALL_ALIGNED, "s"},
};

struct entry {
    uint64_t pid;
    struct trace_call call;
    bool has_thread, is_munged, is_call;
};

static bool take_block(struct text *line, struct entry *entry, uint64_t *address)
{
    if (!take_literal(line, "#"))
        return take_pointer(line, address);
    entry->is_munged = true;
    return take_decimal(line, address) && ++*address != 0; /* slot 0 is not null */
}

static bool take_argument(struct text *line, char type, struct entry *entry)
{
    if (type == 'p')
        return take_block(line, entry, &entry->call.old_address);
    if (type == 'a')
        return take_decimal(line, &entry->call.alignment);
    uint64_t factor;
    if (!take_decimal(line, &factor))
        return false;
    entry->call.size = log_product(entry->call.size, factor);
    return true;
}

static bool parse_call(struct text line, const struct function *function, struct entry *entry)
{
    entry->is_call = true;
    entry->call.kind = function->kind;
    entry->call.size = 1;
    entry->call.alignment = VALLOC_ALIGNMENT;
    for (const char *type = function->arguments; *type; type++) {
        if (!take_argument(&line, *type, entry) || !take_literal(&line, type[1] ? "," : ")"))
            return false;
    }
    if (function->kind != CALL_FREE &&
        !(take_literal(&line, "=") && take_block(&line, entry, &entry->call.address)))
        return false;
    return text_is_done(line);
}

static bool parse(struct text line, struct entry *entry)
{
    *entry = (struct entry){0};
    if (!take_decimal(&line, &entry->pid))
        return false;
    entry->has_thread = take_decimal(&line, &entry->call.thread);
    struct text name = take_name(&line);
    if (!take_literal(&line, "("))
        return false;
    for (size_t i = 0; i < COUNT_OF(functions); i++) {
        if (text_is(name, functions[i].name))
            return parse_call(line, &functions[i], entry);
    }
    return text_is(name, "jemalloc_stats") || text_is(name, "malloc_usable_size");
}

static bool recognises(void *state, struct text line)
{
    (void)state;
    return parse(line, &(struct entry){0});
}

static enum line_result read_line(void *state, struct log *log, struct text line)
{
    (void)state;
    struct entry entry;
    if (!parse(line, &entry))
        return LINE_UNREADABLE;
    if (!entry.is_call)
        return LINE_READ;
    if (!entry.has_thread && log->calls == 0)
        log_note(log, "the log has no threads");
    log->late_releases = entry.has_thread ? LATE_FROM_OTHER_THREADS : LATE_FROM_ANY_THREAD;
    /* A munged log has no other way to write a null pointer than an empty slot. */
    if (entry.is_munged) {
        log->late_releases = LATE_NEVER;
        if (!log_is_live(log, entry.pid, entry.call.old_address))
            entry.call.old_address = 0;
    }
    return log_call(log, entry.pid, &entry.call);
}

const struct log_format logalloc_format = {
    .name = "logalloc",
    .note = "the log has no times, and does not say when a thread starts or ends",
    .recognises = recognises,
    .read_line = read_line,
};
