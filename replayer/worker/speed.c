/* The speed pass: nothing but the calls and the touches. */
#include "replayer/worker/entry_points.h"
#include "replayer/worker/pass.h"

#define SPECIALISED static inline __attribute__((always_inline))

static void perform(struct lane *lane, const struct call *call)
{
    void **slot = &lane->blocks[call->slot];
    *slot = make_call(call, *slot);
    touch_for_call(job->order.touch, *slot, call);
}

/* `kind` is a constant, and one of the common calls. Returns the next operation. */
SPECIALISED const plan_word *perform_common(enum op_kind kind, enum touch policy, void **blocks,
                                            const plan_word *op)
{
    /* A real program has the pointer at hand, and would not wait for its slot. */
    __builtin_prefetch(&blocks[op_index(op[LOOK_AHEAD_WORDS])]);
    void **slot = &blocks[op_index(*op)];
    if (kind == OP_FREE) {
        allocator.free(*slot);
        return op + 1;
    }
    uint32_t size = op_value(*op);
    uint32_t old_size = kind == OP_REALLOC ? op_value(op[1]) : 0;
    void *block = kind == OP_MALLOC ? allocator.malloc(size)
                  : kind == OP_CALLOC
                      ? allocate_zeroed(size)
                      : reallocate(kind == OP_REALLOC ? *slot : NULL, old_size, size);
    if (__builtin_expect(!block, 0))
        fail_out_of_memory(size);
    *slot = block;
    touch(policy, block, old_size, size);
    return op + (kind == OP_REALLOC ? 2 : 1);
}

/* Calls of a kind come in series. The jumps taken are most of the floor, and a loop takes fewest.
 */
SPECIALISED const plan_word *perform_series(enum op_kind kind, enum touch policy, void **blocks,
                                            const plan_word *op, const plan_word *stop)
{
    while (op < stop && op_kind(*op) == kind)
        op = perform_common(kind, policy, blocks, op);
    return op;
}

SPECIALISED const plan_word *run_touching(enum touch policy, struct lane *lane, const plan_word *op,
                                          const plan_word *stop)
{
    void **blocks = lane->blocks;
    while (op < stop) {
        op = perform_series(OP_FREE, policy, blocks, op, stop);
        op = perform_series(OP_MALLOC, policy, blocks, op, stop);
        if (op >= stop || op_kind(*op) == OP_FREE)
            continue;
        if (op_kind(*op) == OP_REALLOC)
            op = perform_series(OP_REALLOC, policy, blocks, op, stop);
        else if (op_kind(*op) == OP_REALLOC_NULL)
            op = perform_common(OP_REALLOC_NULL, policy, blocks, op);
        else if (op_kind(*op) == OP_CALLOC)
            op = perform_common(OP_CALLOC, policy, blocks, op);
        else
            op = lane_step(lane, op);
    }
    return op;
}

static const plan_word *run(struct lane *lane, const plan_word *op, const plan_word *stop)
{
    switch (job->order.touch) {
    case TOUCH_NONE:
        return run_touching(TOUCH_NONE, lane, op, stop);
    case TOUCH_PAGE:
        return run_touching(TOUCH_PAGE, lane, op, stop);
    default:
        return run_touching(TOUCH_ALL, lane, op, stop);
    }
}

const struct pass speed_pass = {.is_timed = true, .perform = perform, .run = run};
