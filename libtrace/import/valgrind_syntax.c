#include "libtrace/import/valgrind_syntax.h"

#include "libtrace/import/log.h"
#include "support/memory.h"

enum {
    REPEATS_RESULT = 1,
    NEEDS_POWER_OF_TWO = 2, /* as its alignment; others round it up */
    NEEDS_WORD_ALIGNMENT = 4,
};

/* Every shape that vg_replace_malloc.c has written up to valgrind 3.28, but for the zone calls of
 * macOS. A * in a name stands for any text, and the first row that fits counts. The arguments:
 *   p  the block             s  its size, or a factor of it    a  its alignment
 *   o  a pointer, ignored    S  "size N"                       A  "al N"
 *   n  a number, ignored                                       L  "alignment N" */
static const struct shape {
    const char *name, *arguments;
    enum call_kind kind;
    enum valgrind_call_state state;
    unsigned traits;
} shapes[] = {
    {"malloc", "s", CALL_MALLOC, AWAITS_RESULT, 0},
    {"free", "p", CALL_FREE, IS_WHOLE, 0},
    {"_Zn*St11align_val_t*", "SA", CALL_ALIGNED, AWAITS_RESULT, NEEDS_POWER_OF_TWO},
    {"_Zn*St11align_val_t*", "sa", CALL_ALIGNED, AWAITS_RESULT, NEEDS_POWER_OF_TWO},
    {"_Zn*", "s", CALL_MALLOC, AWAITS_RESULT, 0},
    {"_Zd*", "p", CALL_FREE, IS_WHOLE, 0},
    {"_Zd*", "pn", CALL_FREE, IS_WHOLE, 0},
    {"_Zd*", "pnn", CALL_FREE, IS_WHOLE, 0},
    {"calloc", "ss", CALL_CALLOC, AWAITS_RESULT, 0},
    {"realloc", "ps", CALL_REALLOC, AWAITS_RESULT, 0},
    {"reallocf", "ps", CALL_REALLOC, AWAITS_RESULT, REPEATS_RESULT},
    {"reallocarray", "pss", CALL_REALLOC, AWAITS_RESULT, REPEATS_RESULT},
    {"memalign", "AS", CALL_ALIGNED, AWAITS_RESULT, 0},
    {"memalign", "LS", CALL_ALIGNED, MAY_LACK_RESULT, 0},
    {"memalign", "as", CALL_ALIGNED, AWAITS_RESULT, 0},
    {"aligned_alloc", "AS", CALL_ALIGNED, MAY_LACK_RESULT, 0},
    {"aligned_alloc", "as", CALL_ALIGNED, AWAITS_RESULT, 0},
    {"posix_memalign", "AS", CALL_ALIGNED, MAY_LACK_RESULT,
     NEEDS_POWER_OF_TWO | NEEDS_WORD_ALIGNMENT},
    {"posix_memalign", "oas", CALL_ALIGNED, AWAITS_RESULT, 0},
    {"free*_sized", "p", CALL_FREE, IS_WHOLE, 0},
    {"free_sized", "pn", CALL_FREE, IS_WHOLE, 0},
    {"free_aligned_sized", "pnn", CALL_FREE, IS_WHOLE, 0},
    {"cfree", "p", CALL_FREE, IS_WHOLE, 0},
    {"vfree", "p", CALL_FREE, IS_WHOLE, 0},
    {"*builtin_*new", "s", CALL_MALLOC, AWAITS_RESULT, 0},
    {"__builtin_*delete", "p", CALL_FREE, IS_WHOLE, 0},
    {"malloc_usable_size", "o", CALL_MALLOC, IS_QUERY, 0},
    {"mallinfo*", "", CALL_MALLOC, IS_QUERY, 0},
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

bool valgrind_resembles_call(struct text line)
{
    return text_length(take_name(&line)) > 0 && text_starts_with(line, "(");
}

/* A part between stars is taken where it first occurs, which is enough for the names above. */
static bool name_fits(struct text name, const char *pattern)
{
    for (bool may_skip = false; *pattern; pattern += may_skip) {
        size_t length = strcspn(pattern, "*");
        const char *found = memmem(name.next, text_length(name), pattern, length);
        if (!found || (!may_skip && found != name.next))
            return false;
        name.next = found + length;
        pattern += length;
        may_skip = *pattern == '*';
        if (may_skip && !pattern[1])
            return true;
    }
    return text_length(name) == 0;
}

static bool take_argument(struct text *line, char type, struct trace_call *call)
{
    if ((type == 'S' && !take_literal(line, "size")) ||
        (type == 'A' && !take_literal(line, "al")) ||
        (type == 'L' && !take_literal(line, "alignment")))
        return false;
    uint64_t number;
    if (!(type == 'p' || type == 'o' ? take_pointer(line, &number) : take_decimal(line, &number)))
        return false;
    if (type == 'p')
        call->old_address = number;
    else if (type == 's' || type == 'S')
        call->size = log_product(call->size, number);
    else if (type == 'a' || type == 'A' || type == 'L')
        call->alignment = number;
    return true;
}

static bool take_arguments(struct text *line, const struct shape *shape, struct trace_call *call)
{
    *call = (struct trace_call){.kind = shape->kind, .size = 1};
    for (const char *type = shape->arguments; *type; type++) {
        if (!take_argument(line, *type, call) || (type[1] && !take_literal(line, ",")))
            return false;
    }
    uint64_t answer;
    return take_literal(line, ")") &&
           (shape->state != IS_QUERY || !take_literal(line, "=") || take_decimal(line, &answer));
}

/* Such a call gets no result, or a null one, which then finds no call waiting. */
static bool must_fail(const struct shape *shape, const struct trace_call *call)
{
    return call->size == UINT64_MAX ||
           (shape->traits & NEEDS_POWER_OF_TWO && __builtin_popcountll(call->alignment) != 1) ||
           (shape->traits & NEEDS_WORD_ALIGNMENT && call->alignment < sizeof(uint32_t));
}

bool valgrind_take_call(struct text *line, struct valgrind_call *call)
{
    struct text arguments = *line;
    struct text name = take_name(&arguments);
    if (!text_starts_with(arguments, "("))
        return false;
    arguments.next++;
    for (const struct shape *shape = shapes; shape < shapes + COUNT_OF(shapes); shape++) {
        struct text rest = arguments;
        if (name_fits(name, shape->name) && take_arguments(&rest, shape, &call->call)) {
            call->state = must_fail(shape, &call->call) ? IS_WHOLE : shape->state;
            call->repeats_result = shape->traits & REPEATS_RESULT;
            *line = rest;
            return true;
        }
    }
    return false;
}

bool valgrind_take_result(struct text *line, uint64_t *address)
{
    struct text rest = *line;
    if (!take_literal(&rest, "=") || !take_pointer(&rest, address) || !text_is_done(rest))
        return false;
    *line = rest;
    return true;
}
