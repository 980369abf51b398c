/* The memory pass: keeps count of live and usable bytes, and lists the live blocks when it is asked
 * to. heapreplay asks the kernel for the rest. */
#include "replayer/worker/entry_points.h"
#include "replayer/worker/pass.h"

#include <errno.h>
#include <sys/param.h>
#include <sys/syscall.h>
#include <unistd.h>

/* By slot, and passed from thread to thread as the blocks are. NULL unless the order asks. */
static struct block_extent *extents;
static uint64_t *births;

/* As the threads really ran. A block counts from after its allocation to before its release, and
 * the waits that order those two order these updates too, so relaxed is enough. */
static _Atomic uint64_t live_bytes, peak_live_bytes;
static _Atomic int64_t unused_bytes; /* read only at rest; a child may free inherited blocks */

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

static void prepare(struct team *team)
{
    (void)team;
    atomic_store_explicit(&unused_bytes, 0, memory_order_relaxed);
    if (job->order.listing >= LIST_EXTENTS)
        extents = map_by_slot(extents, sizeof *extents);
    if (job->order.listing == LIST_BIRTHS)
        births = map_by_slot(births, sizeof *births);
}

static void note_call(struct lane *lane, const struct call *call, int64_t rounding)
{
    struct block_extent *extent = &extents[call->slot];
    uint32_t unused_kib = job->order.touch == TOUCH_ALL ? 0 : call->unused_kib;
    if (unused_kib != extent->unused_kib)
        atomic_fetch_add_explicit(&unused_bytes, ((int64_t)unused_kib - extent->unused_kib) * 1024,
                                  memory_order_relaxed);
    *extent =
        (struct block_extent){call->size, (uint32_t)MIN(MAX(rounding, 0), UINT32_MAX), unused_kib};
    if (births)
        births[call->slot] = birth_of((uint32_t)(seat - job->seats), lane->next_event++);
}

static void perform(struct lane *lane, const struct call *call)
{
    void **slot = &lane->blocks[call->slot];
    if (action_has_old_block(call->action)) {
        lane->rounding_bytes -= rounding_of(*slot, call->old_size);
        change_live_bytes(-call->old_size);
    }
    *slot = make_call(call, *slot);
    int64_t rounding = 0;
    if (*slot) {
        touch_for_call(job->order.touch, *slot, call);
        rounding = rounding_of(*slot, call->size);
        lane->rounding_bytes += rounding;
        change_live_bytes(call->size);
    }
    if (extents)
        note_call(lane, call, rounding);
}

/* Through syscall, which every run has called by now: binding another function would write to pages
 * that the run with no allocator leaves alone. */
static void write_table(int file, uint64_t *offset, const void *table, size_t size)
{
    const size_t most_between_beats = 64 << 20;
    const char *next = table;
    for (size_t left = seat->layout.slots * size; left > 0 && !seat->listing_error; beat()) {
        long length = TEMP_FAILURE_RETRY(
            syscall(SYS_pwrite64, file, next, MIN(left, most_between_beats), *offset));
        if (length <= 0) {
            seat->listing_error = length ? errno : ENOSPC;
            return;
        }
        next += length;
        left -= (size_t)length;
        *offset += (uint64_t)length;
    }
}

static void list(struct team *team, int file, uint64_t offset)
{
    seat->listing_error = 0;
    write_table(file, &offset, team->lanes[0].blocks, sizeof(void *));
    write_table(file, &offset, extents, sizeof *extents);
    if (births)
        write_table(file, &offset, births, sizeof *births);
}

static void report(struct team *team)
{
    seat->rounding_bytes = 0;
    for (size_t i = 0; i < seat->layout.lanes; i++)
        seat->rounding_bytes += team->lanes[i].rounding_bytes;
    seat->unused_bytes = atomic_load_explicit(&unused_bytes, memory_order_relaxed);
    seat->peak_live_bytes = atomic_load_explicit(&peak_live_bytes, memory_order_relaxed);
}

const struct pass memory_pass = {
    .prepare = prepare, .perform = perform, .list = list, .report = report};
