/* The memory pass: asks the kernel, never the allocator's statistics, at the plan's samples. */
#include "replayer/worker/entry_points.h"
#include "replayer/worker/pass.h"

#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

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

static uint64_t usable_size(void *block, uint64_t size)
{
    return block && allocator.usable_size ? allocator.usable_size(block) : size;
}

static void perform(struct lane *lane, const struct call *call)
{
    void **slot = &lane->blocks[call->slot];
    if (action_has_old_block(call->action)) {
        lane->usable_bytes -= usable_size(*slot, call->old_size);
        change_live_bytes(-call->old_size);
    }
    *slot = make_call(call, *slot);
    if (!action_releases(call->action)) {
        touch(job->order.touch, *slot, call->old_size, call->size);
        lane->usable_bytes += usable_size(*slot, call->size);
        change_live_bytes(call->size);
    }
}

struct proc_text {
    char text[8192];
};

static bool read_proc(const char *path, struct proc_text *file)
{
    int descriptor = open(path, O_RDONLY | O_CLOEXEC);
    if (descriptor < 0)
        return false;
    ssize_t length = read(descriptor, file->text, sizeof file->text - 1);
    close(descriptor);
    file->text[length > 0 ? length : 0] = '\0';
    return length > 0;
}

static uint64_t bytes_of(const struct proc_text *file, const char *key)
{
    const char *line = strstr(file->text, key);
    return line ? strtoull(line + strlen(key), NULL, 10) * 1024 : 0;
}

/* smaps_rollup walks the page tables, so it is exact where the counters in `status` lag. */
static void sample(struct team *team)
{
    static struct proc_text status;
    static struct proc_text rollup;
    if (!read_proc("/proc/self/status", &status) || !read_proc("/proc/self/smaps_rollup", &rollup))
        worker_fail("cannot be measured: /proc/self/smaps_rollup is missing (Linux 4.14 has it)");
    uint64_t total = bytes_of(&rollup, "\nRss:");
    uint64_t data = bytes_of(&rollup, "\nAnonymous:") + bytes_of(&status, "\nRssShmem:");
    uint64_t hugetlb = bytes_of(&status, "\nHugetlbPages:"); /* in none of the other figures */

    struct memory_outcome *memory = &job->outcome.memory;
    struct kernel_sample *now = &memory->samples[memory->sample_count++];
    *now = (struct kernel_sample){
        .data = data + hugetlb,
        .files = total > data ? total - data : 0,
        .huge = bytes_of(&rollup, "\nAnonHugePages:") + hugetlb,
        .lazy_free = bytes_of(&rollup, "\nLazyFree:"),
        .high_water = bytes_of(&status, "\nVmHWM:"),
    };
    for (size_t i = 0; i < job->order.layout.lanes; i++)
        now->usable += team->lanes[i].usable_bytes;
    memory->peak_live_bytes = atomic_load_explicit(&peak_live_bytes, memory_order_relaxed);
}

const struct pass memory_pass = {.perform = perform, .sample = sample};
