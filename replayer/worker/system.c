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
size_t page_size;

void worker_fail(const char *format, ...)
{
    /* Only picks the thread that speaks; the others wait to be ended with the process. */
    static atomic_flag failing = ATOMIC_FLAG_INIT;
    while (atomic_flag_test_and_set(&failing))
        pause();
    va_list values;
    va_start(values, format);
    vsnprintf(job->outcome.failure, sizeof job->outcome.failure, format, values);
    va_end(values);
    _exit(1);
}

void *map_on_demand(size_t count, size_t size)
{
    size_t bytes = count ? count * size : 1;
    void *memory = mmap(NULL, bytes, PROT_READ | PROT_WRITE,
                        MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    if (memory == MAP_FAILED)
        worker_fail("ran out of memory: no room for %zu bytes of the worker's own", bytes);
    /* So that it weighs the same in every run, and no huge page is taken for the allocator's. */
    madvise(memory, bytes, MADV_NOHUGEPAGE);
    return memory;
}

/* In a timed pass the worker's tables would otherwise take the TLB from the allocator, and on a
 * virtual machine double the worker's own cost. */
static char *map_on_huge_pages(size_t bytes)
{
    size_t whole = (bytes + HUGE_PAGE_BYTES - 1) & -(size_t)HUGE_PAGE_BYTES;
    char *memory = map_on_demand(1, whole + HUGE_PAGE_BYTES);
    memory += -(uintptr_t)memory & (HUGE_PAGE_BYTES - 1);
    madvise(memory, whole, MADV_HUGEPAGE);
    return memory;
}

void *map_resident(size_t count, size_t size)
{
    size_t bytes = count * size;
    bool wants_huge = job->order.task != TASK_MEMORY && bytes >= LEAST_FOR_HUGE_PAGES;
    char *memory = wants_huge ? map_on_huge_pages(bytes) : map_on_demand(count, size);
    if (madvise(memory, bytes, MADV_POPULATE_WRITE) != 0) /* before Linux 5.14 */
        memset(memory, 0, bytes);
    return memory;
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
