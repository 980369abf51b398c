#include "replayer/measure/snapshot.h"

#include "replayer/measure/mappings.h"
#include "support/memory.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <sys/param.h>
#include <sys/resource.h>
#include <unistd.h>

enum {
    ENTRIES_PER_READ = 4096,
    SLOTS_PER_READ = 4096,
};

/* Documentation/admin-guide/mm/pagemap.rst */
static const uint64_t present_bit = UINT64_C(1) << 63, file_bit = UINT64_C(1) << 61,
                      exclusive_bit = UINT64_C(1) << 56;

/* A scan of a vast mapping ends at a hole of this size. What lies beyond counts as returnable. */
static const uint64_t widest_vast_hole_bytes = UINT64_C(4) << 30;

static bool fail_to_list(struct snapshot *snapshot, int cause)
{
    errno = cause;
    return fail_errno(&snapshot->failure, "cannot write a list of the blocks to TMPDIR");
}

void snapshot_open(struct snapshot *snapshot, const struct plan *plan, enum listing listing,
                   const char *folder)
{
    char *path = xasprintf("%s/blocks-XXXXXX", folder);
    *snapshot = (struct snapshot){plan, listing, .page_bytes = (uint64_t)sysconf(_SC_PAGESIZE),
                                  .file = mkstemp(path)};
    if (snapshot->file < 0)
        fail_to_list(snapshot, errno);
    else
        unlink(path);
    free(path);
}

static void forget_processes(struct snapshot *snapshot)
{
    for (size_t i = 0; i < snapshot->count; i++) {
        free(snapshot->processes[i].regions);
        free(snapshot->processes[i].runs);
    }
    free(snapshot->processes);
}

void snapshot_close(struct snapshot *snapshot)
{
    if (snapshot->plan && snapshot->file >= 0)
        close(snapshot->file);
    forget_processes(snapshot);
    *snapshot = (struct snapshot){0};
}

static void add_page(struct process_snapshot *process, uint64_t page, bool is_shared)
{
    uint32_t region = (uint32_t)process->region_count;
    struct page_run *last = process->run_count ? &process->runs[process->run_count - 1] : NULL;
    if (last && last->first + last->count == page && last->region == region &&
        last->is_shared == is_shared) {
        last->count++;
    } else {
        process->runs = xgrow(process->runs, &process->run_capacity, process->run_count + 1,
                              sizeof *process->runs);
        process->runs[process->run_count++] =
            (struct page_run){page, 1, process->page_count, region, is_shared};
    }
    process->page_count++;
}

/* Allocators reserve far more than they use, so the scan ends at a hole once it has met as many
 * pages as are resident. Not before one, as pages of zeros are present without being resident. */
static void scan_mapping(struct process_snapshot *process, int pagemap,
                         const struct mapping *mapping, uint64_t page_bytes)
{
    uint64_t entries[ENTRIES_PER_READ];
    uint64_t unwanted = mapping->is_shared_data || mapping->hugetlb ? 0 : file_bit;
    uint64_t expected = unwanted ? mapping->anonymous : mapping->resident + mapping->hugetlb;
    uint64_t all_met = process->page_count + expected / page_bytes;
    uint64_t last = mapping->end / page_bytes;
    uint64_t hole = 0;
    for (uint64_t page = mapping->start / page_bytes; page < last;) {
        ssize_t length =
            pread(pagemap, entries, MIN(last - page, ENTRIES_PER_READ) * sizeof *entries,
                  (off_t)(page * sizeof *entries));
        if (length <= 0)
            return;
        for (size_t i = 0; i < (size_t)length / sizeof *entries; i++, page++) {
            bool is_data = (entries[i] & (present_bit | unwanted)) == present_bit;
            hole = is_data ? 0 : hole + 1;
            if (is_data)
                add_page(process, page, !(entries[i] & exclusive_bit));
        }
        if ((hole >= ENTRIES_PER_READ && process->page_count >= all_met) ||
            (hole * page_bytes >= widest_vast_hole_bytes && mapping_is_vast(mapping)))
            return;
    }
}

static bool scan_process(struct snapshot *snapshot, struct process_snapshot *process, pid_t pid)
{
    char *path = xasprintf("/proc/%d/pagemap", pid);
    int pagemap = open(path, O_RDONLY | O_CLOEXEC);
    if (pagemap < 0)
        error_format_errno(&snapshot->failure, "cannot read a worker's /proc/PID/pagemap");
    free(path);
    if (pagemap < 0)
        return false;
    size_t count;
    struct mapping *mappings = mappings_read(pid, &count);
    process->regions = xcalloc(count, sizeof *process->regions);
    for (const struct mapping *mapping = mappings; mapping < mappings + count; mapping++) {
        uint64_t share =
            mapping->hugetlb +
            (mapping->is_shared_data ? mapping->proportional : mapping_anonymous_share(mapping));
        if (!share)
            continue;
        scan_mapping(process, pagemap, mapping, snapshot->page_bytes);
        process->regions[process->region_count++] =
            (struct region){share, mapping->has_worker_flags};
    }
    free(mappings);
    close(pagemap);
    return true;
}

static int by_process(const void *left, const void *right)
{
    uint32_t a = ((const struct process_snapshot *)left)->process;
    uint32_t b = ((const struct process_snapshot *)right)->process;
    return (a > b) - (a < b);
}

/* A write past the limit on files would end the worker. */
static bool lay_out_lists(struct snapshot *snapshot, struct company company)
{
    forget_processes(snapshot);
    snapshot->processes = xcalloc(company.count, sizeof *snapshot->processes);
    snapshot->count = company.count;
    uint64_t offset = 0;
    for (size_t i = 0; i < company.count; i++) {
        uint32_t process = company.processes[i];
        snapshot->processes[i] =
            (struct process_snapshot){.process = process, .list_offset = offset};
        offset += snapshot->plan->processes[process].layout.slots *
                  listed_bytes_per_slot(snapshot->listing);
    }
    qsort(snapshot->processes, snapshot->count, sizeof *snapshot->processes, by_process);
    struct rlimit limit;
    return getrlimit(RLIMIT_FSIZE, &limit) != 0 || offset <= limit.rlim_cur ||
           fail_to_list(snapshot, EFBIG);
}

bool snapshot_take(struct snapshot *snapshot, size_t moment, struct company company,
                   struct error *error)
{
    snapshot->moment = moment;
    snapshot->is_whole = !*snapshot->failure.message && lay_out_lists(snapshot, company);
    if (!snapshot->is_whole)
        return true;
    const struct seat *seats = company.crew->launcher->job->seats;
    struct process_snapshot *end = snapshot->processes + snapshot->count;
    for (struct process_snapshot *each = snapshot->processes; each < end; each++)
        crew_offer(company.crew, each->process,
                   (struct turn){TURN_LIST, each->list_offset, (uint64_t)snapshot->file});
    for (struct process_snapshot *each = snapshot->processes; each < end; each++)
        snapshot->is_whole &= scan_process(snapshot, each, seats[each->process].pid);
    for (struct process_snapshot *each = snapshot->processes; each < end; each++) {
        if (!crew_await(company.crew, each->process, error))
            return false;
        if (seats[each->process].listing_error)
            snapshot->is_whole = fail_to_list(snapshot, seats[each->process].listing_error);
    }
    return true;
}

/* Some slots of the table at *offset, which is then moved on to the next table. */
struct slice {
    uint64_t offset, slots, first, count;
};

static bool read_slice(int file, struct slice *slice, void *items, size_t size, struct error *error)
{
    ssize_t length =
        pread(file, items, slice->count * size, (off_t)(slice->offset + slice->first * size));
    slice->offset += slice->slots * size;
    return length == (ssize_t)(slice->count * size) ||
           fail_with(error, "cannot read the list of the blocks back");
}

bool snapshot_visit_blocks(const struct snapshot *snapshot, const struct process_snapshot *process,
                           void (*visit)(void *context, const struct listed_block *block),
                           void *context, struct error *error)
{
    const struct plan_layout *layout = &snapshot->plan->processes[process->process].layout;
    uintptr_t addresses[SLOTS_PER_READ];
    struct block_extent extents[SLOTS_PER_READ];
    uint64_t births[SLOTS_PER_READ] = {0};
    for (uint64_t first = 0; first < layout->slots; first += SLOTS_PER_READ) {
        struct slice slice = {process->list_offset, layout->slots, first,
                              MIN(layout->slots - first, SLOTS_PER_READ)};
        if (!read_slice(snapshot->file, &slice, addresses, sizeof *addresses, error) ||
            !read_slice(snapshot->file, &slice, extents, sizeof *extents, error) ||
            (snapshot->listing == LIST_BIRTHS &&
             !read_slice(snapshot->file, &slice, births, sizeof *births, error)))
            return false;
        for (size_t i = 0; i < slice.count; i++) {
            if (addresses[i])
                visit(context,
                      &(struct listed_block){
                          addresses[i], extents[i].size, extents[i].size + extents[i].rounding,
                          MIN(extents[i].unused_kib * UINT64_C(1024), extents[i].size), births[i],
                          first + i < layout->first_slot});
        }
    }
    return true;
}
