/* The memory pass: keeps count of live and usable bytes. heapreplay asks the kernel for the rest.
 */
#include "replayer/worker/entry_points.h"
#include "replayer/worker/pass.h"

/* As the threads really ran. A block counts from after its allocation to before its release, and
 * the waits that order those two order these updates too, so relaxed is enough. */
static _Atomic uint64_t live_bytes, peak_live_bytes;

static void change_live_bytes(uint64_t change)
{
    uint64_t live = atomic_fetch_add_explicit(&live_bytes, change, memory_order_relaxed) + change;
    uint64_t peak = atomic_load_explicit(&peak_live_bytes, memory_order_relaxed);
    while (live > peak && !atomic_compare_exchange_weak(&peak_live_bytes, &peak, live))
        continue;
}

static int64_t rounding_of(void *block, uint64_t size)
{
    return block && allocator.usable_size ? (int64_t)(allocator.usable_size(block) - size) : 0;
}

static void perform(struct lane *lane, const struct call *call)
{
    void **slot = &lane->blocks[call->slot];
    if (action_has_old_block(call->action)) {
        lane->rounding_bytes -= rounding_of(*slot, call->old_size);
        change_live_bytes(-call->old_size);
    }
    *slot = make_call(call, *slot);
    if (!action_releases(call->action)) {
        touch_for_call(job->order.touch, *slot, call);
        lane->rounding_bytes += rounding_of(*slot, call->size);
        change_live_bytes(call->size);
    }
}

static void report(struct team *team)
{
    seat->rounding_bytes = 0;
    for (size_t i = 0; i < seat->layout.lanes; i++)
        seat->rounding_bytes += team->lanes[i].rounding_bytes;
    seat->peak_live_bytes = atomic_load_explicit(&peak_live_bytes, memory_order_relaxed);
}

const struct pass memory_pass = {.perform = perform, .report = report};
