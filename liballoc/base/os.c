#include "liballoc/base/os.h"

#include <errno.h>
#include <sched.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/uio.h>
#include <time.h>
#include <unistd.h>

#ifndef MADV_POPULATE_WRITE
#define MADV_POPULATE_WRITE 23 /* Linux 5.14 */
#endif

static void restore_errno(const int *saved)
{
    errno = *saved;
}

#define KEEP_ERRNO __attribute__((cleanup(restore_errno), unused)) const int saved_errno = errno

size_t os_page_size(void)
{
    return (size_t)getpagesize();
}

bool os_has_usable_huge_pages(void)
{
    return os_page_size() == 4 * KIB;
}

unsigned os_core_count(void)
{
    KEEP_ERRNO;
    cpu_set_t cores;
    return sched_getaffinity(0, sizeof cores, &cores) == 0 ? (unsigned)CPU_COUNT(&cores)
                                                           : CPU_SETSIZE;
}

size_t os_address_space_limit(void)
{
    KEEP_ERRNO;
    struct rlimit limit;
    return getrlimit(RLIMIT_AS, &limit) == 0 ? limit.rlim_cur : SIZE_MAX;
}

uint64_t os_coarse_milliseconds(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC_COARSE, &now);
    return (uint64_t)now.tv_sec * 1000 + (uint64_t)now.tv_nsec / 1000000;
}

void *os_map(void *hint, size_t length)
{
    KEEP_ERRNO;
    void *address = mmap(hint, length, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    return address == MAP_FAILED ? NULL : address;
}

bool os_unmap(void *address, size_t length)
{
    KEEP_ERRNO;
    return length == 0 || munmap(address, length) == 0;
}

bool os_map_at(void *address, size_t length)
{
    void *mapped = os_map(address, length);
    if (mapped && mapped != address)
        os_unmap(mapped, length);
    return mapped == address;
}

void *os_map_aligned(void *hint, size_t length, size_t alignment, size_t phase)
{
    if (alignment <= os_page_size())
        return os_map(hint, length);
    size_t padded;
    if (__builtin_add_overflow(length, alignment, &padded))
        return NULL;
    char *mapped = os_map(hint, padded);
    if (!mapped)
        return NULL;
    char *start = mapped + ((phase - (uintptr_t)mapped) & (alignment - 1));
    os_unmap(mapped, distance(mapped, start));
    os_unmap(start + length, distance(start + length, mapped + padded));
    return start;
}

enum os_growth os_grow_in_place(void *address, size_t length, size_t new_length)
{
    KEEP_ERRNO;
    if (mremap(address, length, new_length, 0) != MAP_FAILED)
        return OS_GROWN;
    return errno == ENOMEM ? OS_MUST_MOVE : OS_CANNOT_REMAP;
}

void *os_move(void *address, size_t length, size_t new_length, void *target)
{
    KEEP_ERRNO;
    int flags = target ? MREMAP_MAYMOVE | MREMAP_FIXED : MREMAP_MAYMOVE;
    void *moved = mremap(address, length, new_length, flags, target);
    return moved == MAP_FAILED ? NULL : moved;
}

void *os_extend_break(size_t length)
{
    KEEP_ERRNO;
    void *old = sbrk((intptr_t)length);
    return (intptr_t)old == -1 ? NULL : old;
}

bool os_set_accessible(void *address, size_t length, bool accessible)
{
    KEEP_ERRNO;
    return mprotect(address, length, accessible ? PROT_READ | PROT_WRITE : PROT_NONE) == 0;
}

bool os_discard(void *address, size_t length)
{
    KEEP_ERRNO;
    return madvise(address, length, MADV_DONTNEED) == 0;
}

bool os_prefault(void *address, size_t length)
{
    KEEP_ERRNO;
    return length == 0 || madvise(address, length, MADV_POPULATE_WRITE) == 0;
}

void os_advise_huge_pages(void *address, size_t length, bool wanted)
{
    KEEP_ERRNO;
    madvise(address, length, wanted ? MADV_HUGEPAGE : MADV_NOHUGEPAGE);
}

bool os_is_resident(void *page)
{
    KEEP_ERRNO;
    unsigned char residency = 0;
    return mincore(page, 1, &residency) == 0 && (residency & 1);
}

bool os_is_filtered(void)
{
    KEEP_ERRNO;
    return prctl(PR_GET_SECCOMP) > 0;
}

bool os_peek(void *copy, void *address, size_t length)
{
    KEEP_ERRNO;
    return process_vm_readv(gettid(), &(struct iovec){copy, length}, 1,
                            &(struct iovec){address, length}, 1, 0) == (ssize_t)length;
}

struct os_thread os_this_thread(void)
{
    return (struct os_thread){getpid(), gettid()};
}

bool os_thread_has_ended(struct os_thread thread)
{
    KEEP_ERRNO;
    return thread.process == getpid() && tgkill(thread.process, thread.thread, 0) != 0 &&
           errno == ESRCH;
}
