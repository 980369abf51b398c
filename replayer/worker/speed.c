/* The speed pass: nothing but the calls and the touches. */
#include "replayer/worker/entry_points.h"
#include "replayer/worker/pass.h"

static void perform(struct lane *lane, const struct call *call)
{
    void **slot = &lane->blocks[call->slot];
    *slot = make_call(call, *slot);
    touch(job->order.touch, *slot, call->old_size, call->size);
}

static inline __attribute__((always_inline)) void keep(enum touch policy, void **slot, void *block,
                                                       uint64_t old_size, uint64_t size)
{
    if (__builtin_expect(!block, 0))
        fail_out_of_memory(size);
    *slot = block;
    touch(policy, block, old_size, size);
}

/* Each of the common calls costs a few tests and an indirect call. Its slot is fetched ahead: a
 * real program has the pointer at hand, and would not wait for it. */
static inline __attribute__((always_inline)) const plan_word *
run_touching(enum touch policy, struct lane *lane, const plan_word *op, const plan_word *stop)
{
    void **blocks = lane->blocks;
    while (op < stop) {
        __builtin_prefetch(&blocks[op_index(op[LOOK_AHEAD_WORDS])]);
        plan_word word = *op++;
        void **slot = &blocks[op_index(word)];
        uint32_t size = op_value(word);
        if (op_kind(word) == OP_FREE) {
            allocator.free(*slot);
        } else if (op_kind(word) == OP_MALLOC) {
            keep(policy, slot, allocator.malloc(size), 0, size);
        } else if (op_kind(word) == OP_REALLOC_NULL) {
            keep(policy, slot, reallocate(NULL, 0, size), 0, size);
        } else if (op_kind(word) == OP_REALLOC) {
            uint32_t old_size = op_value(*op++);
            keep(policy, slot, reallocate(*slot, old_size, size), old_size, size);
        } else if (op_kind(word) == OP_CALLOC) {
            keep(policy, slot, allocate_zeroed(size), 0, size);
        } else {
            op = lane_step(lane, op - 1);
        }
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
