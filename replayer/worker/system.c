#include "replayer/worker/worker.h"

#include <link.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <time.h>
#include <unistd.h>

enum {
    HUGE_PAGE_BYTES = 2 << 20,
    LEAST_FOR_HUGE_PAGES = 64 << 10, /* anything smaller needs few TLB entries as it is */
};

struct job *job;
struct seat *seat;
size_t page_size;

void worker_fail(const char *format, ...)
{
    /* Only picks the thread that speaks; the others wait to be ended with the process. */
    static atomic_flag failing = ATOMIC_FLAG_INIT;
    while (atomic_flag_test_and_set(&failing))
        pause();
    if (atomic_flag_test_and_set(&job->outcome.has_failed))
        _exit(1);
    job->outcome.failed_seat = (uint32_t)(seat - job->seats);
    va_list values;
    va_start(values, format);
    vsnprintf(job->outcome.failure, sizeof job->outcome.failure, format, values);
    va_end(values);
    _exit(1);
}

void *map_on_demand(size_t count, size_t size)
{
    size_t bytes = count && size ? count * size : 1;
    void *memory = mmap(NULL, bytes, PROT_READ | PROT_WRITE,
                        MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    if (memory == MAP_FAILED)
        worker_fail("ran out of memory: no room for %zu bytes of the worker's own", bytes);
    /* So that it weighs the same in every run, and no huge page is taken for the allocator's. */
    madvise(memory, bytes, MADV_NOHUGEPAGE);
    /* The two together tell it from the heap in /proc. */
    if (job->order.listing != LIST_NOTHING)
        madvise(memory, bytes, MADV_DONTDUMP);
    return memory;
}

/* In a timed pass the worker's tables would otherwise take the TLB from the allocator, and on a
 * virtual machine double the worker's own cost. */
static bool is_on_huge_pages(size_t bytes)
{
    return job->order.task != TASK_MEMORY && bytes >= LEAST_FOR_HUGE_PAGES;
}

static size_t whole_huge_pages(size_t bytes)
{
    return (bytes + HUGE_PAGE_BYTES - 1) & -(size_t)HUGE_PAGE_BYTES;
}

static char *map_on_huge_pages(size_t bytes)
{
    size_t whole = whole_huge_pages(bytes);
    char *memory = map_on_demand(1, whole + HUGE_PAGE_BYTES);
    memory += -(uintptr_t)memory & (HUGE_PAGE_BYTES - 1);
    madvise(memory, whole, MADV_HUGEPAGE);
    return memory;
}

static char *map_table(size_t bytes)
{
    return is_on_huge_pages(bytes) ? map_on_huge_pages(bytes) : map_on_demand(1, bytes);
}

static void populate(char *from, size_t bytes)
{
    size_t before = (uintptr_t)from & (page_size - 1);
    if (madvise(from - before, before + bytes, MADV_POPULATE_WRITE) != 0) /* before Linux 5.14 */
        memset(from, 0, bytes);
}

void *map_resident(size_t count, size_t size)
{
    size_t bytes = count * size;
    char *memory = map_table(bytes);
    populate(memory, bytes);
    /* Advice for a part of a huge page would split it. */
    madvise(memory, is_on_huge_pages(bytes) ? whole_huge_pages(bytes) : bytes, MADV_DONTFORK);
    return memory;
}

void *map_by_slot(void *inherited, size_t size)
{
    const struct plan_layout *layout = &seat->layout;
    char *table = inherited ? inherited : map_table(layout->family_slots * size);
    populate(table + layout->first_slot * size, (layout->slots - layout->first_slot) * size);
    return table;
}

static int prefault_library(struct dl_phdr_info *library, size_t size, void *context)
{
    (void)size, (void)context;
    for (size_t i = 0; i < library->dlpi_phnum; i++) {
        const ElfW(Phdr) *part = &library->dlpi_phdr[i];
        if (part->p_type != PT_LOAD || (part->p_flags & (PF_R | PF_W)) != PF_R)
            continue;
        const volatile char *start = (const char *)(library->dlpi_addr + part->p_vaddr);
        for (size_t offset = 0; offset < part->p_filesz; offset += page_size)
            (void)start[offset];
    }
    return 0;
}

void prefault_code(void)
{
    dl_iterate_phdr(prefault_library, NULL);
}

uint64_t now_ns(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * 1000000000 + (uint64_t)now.tv_nsec;
}
