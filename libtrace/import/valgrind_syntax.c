#include "libtrace/import/valgrind_syntax.h"

#include "libtrace/import/log.h"
#include "support/memory.h"

enum {
    MOST_ARGUMENTS = 3
};

/* A name stands for all that start with it: _Znwm, _ZnwmRKSt9nothrow_t, free_sized. */
static const struct function {
    const char *name;
    enum call_kind kind;
    enum valgrind_call_state state;
} functions[] = {
    {"malloc_usable_size", CALL_MALLOC, IS_QUERY},
    {"malloc", CALL_MALLOC, AWAITS_RESULT},
    {"free", CALL_FREE, IS_WHOLE},
    {"_Zn", CALL_MALLOC, AWAITS_RESULT},
    {"_Zd", CALL_FREE, IS_WHOLE},
    {"calloc", CALL_CALLOC, AWAITS_RESULT},
    {"realloc", CALL_REALLOC, AWAITS_RESULT},
    {"memalign", CALL_ALIGNED, AWAITS_RESULT},
    {"aligned_alloc", CALL_ALIGNED, AWAITS_RESULT},
    {"posix_memalign", CALL_ALIGNED, LACKS_RESULT},
    {"mallinfo", CALL_MALLOC, IS_QUERY},
    {"cfree", CALL_FREE, IS_WHOLE},
    {"__builtin_new", CALL_MALLOC, AWAITS_RESULT},
    {"__builtin_vec_new", CALL_MALLOC, AWAITS_RESULT},
    {"__builtin_delete", CALL_FREE, IS_WHOLE},
    {"__builtin_vec_delete", CALL_FREE, IS_WHOLE},
};

/* "DD:HH:MM:SS.mmm", after its days. */
static bool take_time(struct text *line, uint64_t days, uint64_t *nanoseconds)
{
    static const struct {
        const char *separator;
        uint64_t per_previous;
    } units[] = {{":", 24}, {":", 60}, {":", 60}, {".", 1000}};
    uint64_t total = days;
    for (size_t i = 0; i < COUNT_OF(units); i++) {
        uint64_t count;
        if (!take_literal(line, units[i].separator) || !take_decimal(line, &count))
            return false;
        total = total * units[i].per_previous + count;
    }
    *nanoseconds = log_product(total, 1000000);
    return true;
}

bool valgrind_take_prefix(struct text *line, struct valgrind_prefix *prefix)
{
    struct text rest = *line;
    struct valgrind_prefix found = {.is_message = take_literal(&rest, "==")};
    if (!(found.is_message || take_literal(&rest, "--")) || text_is_at_break(rest) ||
        !take_decimal(&rest, &found.pid))
        return false;
    if (text_starts_with(rest, ":") &&
        !(take_time(&rest, found.pid, &found.time) && take_decimal(&rest, &found.pid)))
        return false;
    if (text_is_at_break(rest) || !take_literal(&rest, found.is_message ? "==" : "--"))
        return false;
    *line = rest;
    *prefix = found;
    return true;
}

bool valgrind_find_prefix(struct text *line, struct valgrind_prefix *prefix)
{
    for (struct text rest = *line; rest.next < rest.end; rest.next++) {
        if ((*rest.next == '-' || *rest.next == '=') && valgrind_take_prefix(&rest, prefix)) {
            *line = rest;
            return true;
        }
    }
    return false;
}

static const struct function *take_function(struct text *line)
{
    struct text name = take_name(line);
    for (size_t i = 0; text_starts_with(*line, "(") && i < COUNT_OF(functions); i++) {
        if (text_starts_with(name, functions[i].name)) {
            line->next++;
            return &functions[i];
        }
    }
    return NULL;
}

bool valgrind_resembles_call(struct text line)
{
    return text_length(take_name(&line)) > 0 && text_starts_with(line, "(");
}

/* A pointer, a size or a factor of it, or an alignment, which has a label. */
static bool take_argument(struct text *line, bool is_first, struct trace_call *call)
{
    struct text label = take_name(line);
    if (text_starts_with(label, "al")) {
        if (call->kind == CALL_MALLOC)
            call->kind = CALL_ALIGNED;
        return take_decimal(line, &call->alignment);
    }
    if (is_first && (call->kind == CALL_FREE || call->kind == CALL_REALLOC))
        return take_pointer(line, &call->old_address);
    uint64_t factor;
    if (!take_decimal(line, &factor))
        return false;
    call->size = log_product(call->size, factor);
    return true;
}

static bool skip_query(struct text *line)
{
    uint64_t unused;
    take_pointer(line, &unused);
    if (!take_literal(line, ")"))
        return false;
    return !take_literal(line, "=") || take_decimal(line, &unused);
}

static bool take_arguments(struct text *line, struct trace_call *call)
{
    for (int i = 0; i < MOST_ARGUMENTS && take_argument(line, i == 0, call); i++) {
        if (take_literal(line, ")"))
            return true;
        if (!take_literal(line, ","))
            break;
    }
    return false;
}

bool valgrind_take_call(struct text *line, struct valgrind_call *call)
{
    struct text rest = *line;
    const struct function *function = take_function(&rest);
    if (!function)
        return false;
    *call = (struct valgrind_call){{.kind = function->kind, .size = 1}, function->state};
    if (!(call->state == IS_QUERY ? skip_query(&rest) : take_arguments(&rest, &call->call)))
        return false;
    /* A product that overflows gets no result. Other calls of that size get a null one, which then
     * finds no call waiting. */
    if (call->call.size == UINT64_MAX && call->state != IS_QUERY)
        call->state = IS_WHOLE;
    *line = rest;
    return true;
}

bool valgrind_take_result(struct text *line, uint64_t *address)
{
    struct text rest = *line;
    if (!take_literal(&rest, "=") || !take_pointer(&rest, address) || !text_is_done(rest))
        return false;
    *line = rest;
    return true;
}
