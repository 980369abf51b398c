/* The pieces of a line from valgrind's --trace-malloc=yes. valgrind prints a call and its result
 * apart, so a line is any run of prefixes, calls and results. */
#pragma once

#include "libtrace/format/builder.h"
#include "libtrace/import/text.h"

/* "--PID--" before calls and "==PID==" before messages, maybe with a time stamp inside. */
struct valgrind_prefix {
    uint64_t pid, time;
    bool is_message;
};

enum valgrind_call_state {
    AWAITS_RESULT,
    IS_WHOLE,        /* a free, or a call that fails before it has a result */
    MAY_LACK_RESULT, /* it allocates, and valgrind 3.21 to 3.23 never say where */
    IS_QUERY,        /* malloc_usable_size and the like */
};

struct valgrind_call {
    struct trace_call call;
    enum valgrind_call_state state;
    bool repeats_result;
};

bool valgrind_take_prefix(struct text *line, struct valgrind_prefix *prefix);

/* Skips what the program itself wrote in front of a prefix. */
bool valgrind_find_prefix(struct text *line, struct valgrind_prefix *prefix);

/* Fails unless some release of valgrind writes this function in this shape. */
bool valgrind_take_call(struct text *line, struct valgrind_call *call);
bool valgrind_take_result(struct text *line, uint64_t *address);

/* Whether the text starts with a name and a bracket, however it goes on. */
bool valgrind_resembles_call(struct text line);
