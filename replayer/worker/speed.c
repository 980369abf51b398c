/* The speed pass: nothing but the calls and the touches. */
#include "replayer/worker/entry_points.h"
#include "replayer/worker/pass.h"

static void perform(struct lane *lane, const struct call *call)
{
    void **slot = &lane->blocks[call->slot];
    *slot = make_call(call, *slot);
    touch(job->order.touch, *slot, call->old_size, call->size);
}

/* malloc and free are most of every trace. Each costs a load, two tests and an indirect call. */
static inline __attribute__((always_inline)) const plan_word *
run_touching(enum touch policy, struct lane *lane, const plan_word *op, const plan_word *stop)
{
    void **blocks = lane->blocks;
    while (op < stop) {
        plan_word word = *op;
        if (op_kind(word) == OP_FREE) {
            allocator.free(blocks[op_index(word)]);
            op++;
        } else if (op_kind(word) == OP_MALLOC) {
            void *block = allocator.malloc(op_value(word));
            if (!block && op_value(word))
                fail_out_of_memory(op_value(word));
            blocks[op_index(word)] = block;
            touch(policy, block, 0, op_value(word));
            op++;
        } else {
            op = lane_step(lane, op);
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
