/* Android's memory_replay: "TID: OP ARGS [START_NS END_NS]". */
#include "libtrace/import/log.h"

struct android_state {
    uint64_t first_time; /* 0 until a line has had one */
};

static bool take_arguments(struct text operation, struct text *line, struct trace_call *call)
{
    if (text_is(operation, "free")) {
        call->kind = CALL_FREE;
        return take_pointer(line, &call->old_address);
    }
    if (text_is(operation, "thread_done")) {
        uint64_t unused;
        call->kind = CALL_THREAD_END;
        return take_pointer(line, &unused);
    }
    uint64_t count = 1;
    bool has_front = take_pointer(line, &call->address);
    if (text_is(operation, "malloc")) {
        call->kind = CALL_MALLOC;
    } else if (text_is(operation, "calloc")) {
        call->kind = CALL_CALLOC;
        has_front &= take_decimal(line, &count);
    } else if (text_is(operation, "realloc")) {
        call->kind = CALL_REALLOC;
        has_front &= take_pointer(line, &call->old_address);
    } else if (text_is(operation, "memalign")) {
        call->kind = CALL_ALIGNED;
        has_front &= take_decimal(line, &call->alignment);
    } else {
        return false;
    }
    if (!has_front || !take_decimal(line, &call->size))
        return false;
    /* In this format, a realloc that gives null has freed its block. */
    call->size = call->address ? log_product(count, call->size) : 0;
    return true;
}

static bool parse(struct text line, struct trace_call *call)
{
    *call = (struct trace_call){0};
    if (!take_decimal(&line, &call->thread) || !take_literal(&line, ":"))
        return false;
    struct text operation = take_name(&line);
    if (!take_arguments(operation, &line, call) || !text_is_at_break(line))
        return false;
    /* Times come in pairs, so with one number left over, an argument is missing or extra. */
    uint64_t end_time;
    return !take_decimal(&line, &call->time) || call->kind == CALL_THREAD_END ||
           take_decimal(&line, &end_time);
}

static bool recognises(void *state, struct text line)
{
    (void)state;
    return parse(line, &(struct trace_call){0});
}

static enum line_result read_line(void *state, struct log *log, struct text line)
{
    struct android_state *android = state;
    struct trace_call call;
    if (!parse(line, &call))
        return LINE_UNREADABLE;
    /* Where lines have times, a last one without was cut before them. */
    if (log->line_is_unterminated && android->first_time && !call.time &&
        call.kind != CALL_THREAD_END)
        return LINE_UNREADABLE;
    if (!android->first_time)
        android->first_time = call.time;
    call.time = call.time > android->first_time ? call.time - android->first_time : 0;
    return log_call(log, 0, &call);
}

static void close_state(void *state, struct log *log)
{
    if (!((const struct android_state *)state)->first_time)
        log_note(log, "the log has no times");
}

const struct log_format android_format = {
    .name = "android",
    .note = "the log does not say when a thread starts, so each starts at its first call",
    .late_releases = LATE_FROM_OTHER_THREADS,
    .state_size = sizeof(struct android_state),
    .recognises = recognises,
    .read_line = read_line,
    .close = close_state,
};
