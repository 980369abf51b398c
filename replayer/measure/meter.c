#include "replayer/measure/meter.h"

#include "replayer/measure/huge_frames.h"
#include "replayer/measure/mappings.h"
#include "support/kernel_file.h"
#include "support/memory.h"

#include <stdlib.h>
#include <sys/param.h>

enum {
    KIB = 1024,
    /* Less shared memory than this is no heap, and not worth reading every mapping for. A worker's
     * job takes less. */
    LEAST_SHARED_HEAP_BYTES = 256 * KIB,
};

struct meter {
    struct huge_frames *frames; /* NULL without the right to see them */
    int64_t partial_at_start, partial_now;
    bool has_counted; /* partial_now is this sample's */
    bool saw_huge, was_blind;
};

/* On the whole machine; -1 before Linux 6.12. */
static int64_t partly_mapped_huge_pages(void)
{
    struct kernel_file file;
    if (!kernel_file_read(&file, "/sys/kernel/mm/transparent_hugepage/hpage_pmd_size"))
        return 0;
    if (!kernel_file_read(&file,
                          "/sys/kernel/mm/transparent_hugepage/hugepages-%llukB/stats/"
                          "nr_anon_partially_mapped",
                          strtoull(file.text, NULL, 10) / KIB))
        return -1;
    return strtoll(file.text, NULL, 10);
}

struct meter *meter_create(void)
{
    struct meter *meter = xcalloc(1, sizeof *meter);
    meter->frames = huge_frames_open();
    meter->partial_at_start = partly_mapped_huge_pages();
    return meter;
}

void meter_free(struct meter *meter)
{
    if (meter)
        huge_frames_close(meter->frames);
    free(meter);
}

struct mapping_sums {
    uint64_t anonymous_share, shared, shared_share;
};

static struct mapping_sums read_mappings(pid_t process, struct huge_frames *frames)
{
    struct mapping_sums sums = {0};
    size_t count;
    struct mapping *mappings = mappings_read(process, &count);
    for (const struct mapping *mapping = mappings; mapping < mappings + count; mapping++) {
        if (mapping->is_shared_data) {
            sums.shared += mapping->resident;
            sums.shared_share += mapping->proportional;
        }
        sums.anonymous_share += mapping_anonymous_share(mapping);
        if (frames && mapping->anonymous && !mapping_is_vast(mapping))
            huge_frames_add(frames, process, mapping->start, mapping->end);
    }
    free(mappings);
    return sums;
}

/* True if the process's pages are worth scanning. */
static bool look_for_partial(struct meter *meter, const struct process_memory *memory)
{
    if (!meter->has_counted)
        meter->partial_now = partly_mapped_huge_pages();
    meter->has_counted = true;
    meter->saw_huge |= memory->huge > 0;
    bool is_likely = meter->partial_now != 0 &&
                     (meter->saw_huge || meter->partial_now > meter->partial_at_start);
    meter->was_blind |= is_likely && !meter->frames;
    return is_likely && meter->frames;
}

/* smaps_rollup walks the page tables, so it is exact where the counters in `status` lag. */
bool meter_add(struct meter *meter, pid_t process, struct process_memory *memory)
{
    struct kernel_file status;
    struct kernel_file rollup;
    if (!kernel_file_read(&status, "/proc/%d/status", process) ||
        !kernel_file_read(&rollup, "/proc/%d/smaps_rollup", process))
        return false;
    uint64_t anonymous = kernel_file_number(&rollup, "Anonymous:") * KIB;
    uint64_t anonymous_share = kernel_file_number(&rollup, "Pss_Anon:") * KIB;
    uint64_t hugetlb = kernel_file_number(&status, "HugetlbPages:") * KIB; /* in no other figure */
    *memory = (struct process_memory){
        .huge = kernel_file_number(&rollup, "AnonHugePages:") * KIB,
        .lazy_free = kernel_file_number(&rollup, "LazyFree:") * KIB,
        .high_water = kernel_file_number(&status, "VmHWM:") * KIB,
    };

    /* The kernel counts code on a tmpfs as shared memory, and gives Pss_Anon from Linux 5.3. */
    uint64_t shared = kernel_file_number(&status, "RssShmem:") * KIB;
    bool scans = look_for_partial(meter, memory);
    struct mapping_sums sums = {0};
    if (scans || shared >= LEAST_SHARED_HEAP_BYTES || !anonymous_share)
        sums = read_mappings(process, scans ? meter->frames : NULL);
    if (sums.shared < LEAST_SHARED_HEAP_BYTES)
        sums.shared = sums.shared_share = 0;

    uint64_t resident = kernel_file_number(&rollup, "Rss:") * KIB;
    memory->data = anonymous + sums.shared + hugetlb;
    memory->share =
        (anonymous_share ? anonymous_share : sums.anonymous_share) + sums.shared_share + hugetlb;
    memory->huge += hugetlb;
    memory->files = resident - MIN(resident, anonymous + sums.shared);
    return true;
}

uint64_t meter_take_unmapped_huge(struct meter *meter)
{
    meter->has_counted = false;
    return meter->frames ? huge_frames_take_unmapped(meter->frames) : 0;
}

bool meter_was_blind(const struct meter *meter)
{
    return meter->was_blind;
}

uint64_t high_water_error(uint64_t cpus, uint64_t page_bytes)
{
    const uint64_t least_batch_pages = 32;
    return MAX(least_batch_pages, 2 * cpus) * cpus * page_bytes;
}
