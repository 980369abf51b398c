#include "liballoc/base/os.h"

#include "liballoc/base/kernel_call.h"
#include "liballoc/base/machine.h"

#include <elf.h>
#include <linux/futex.h>
#include <stdatomic.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/single_threaded.h>
#include <time.h>
#include <unistd.h>

#ifndef MADV_POPULATE_WRITE /* Linux 5.14 */
#define MADV_POPULATE_READ 22
#define MADV_POPULATE_WRITE 23
#endif

/* Where a page cannot be read directly, so many more of its words are looked at. */
enum {
    WORDS_SAMPLED = 6
};

size_t os_page_size(void)
{
    static _Atomic size_t known; /* relaxed: every thread finds the same */
    size_t size = atomic_load_explicit(&known, memory_order_relaxed);
    if (unlikely(!size))
        atomic_store_explicit(&known, size = machine_fact(AT_PAGESZ), memory_order_relaxed);
    return size;
}

bool os_has_usable_huge_pages(void)
{
    return os_page_size() == 4 * KIB;
}

#ifdef __SANITIZE_THREAD__
/* ThreadSanitizer has to see mappings come and go. */
static void *map(void *hint, size_t length, int protection)
{
    int saved_errno = errno;
    void *address = mmap(hint, length, protection, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    errno = saved_errno;
    return address == MAP_FAILED ? NULL : address;
}

bool os_unmap(void *address, size_t length)
{
    return length == 0 || munmap(address, length) == 0;
}
#else
static void *map(void *hint, size_t length, int protection)
{
    long address = kernel_call(mmap, (uintptr_t)hint, length, (uintptr_t)protection,
                               MAP_PRIVATE | MAP_ANONYMOUS, (uintptr_t)-1, 0);
    return address < 0 ? NULL : (void *)address;
}

bool os_unmap(void *address, size_t length)
{
    return length == 0 || kernel_call(munmap, (uintptr_t)address, length) == 0;
}
#endif

static bool advise(const void *address, size_t length, unsigned advice)
{
    return kernel_call(madvise, (uintptr_t)address, length, advice) == 0;
}

void *os_map(void *hint, size_t length)
{
    return map(hint, length, PROT_READ | PROT_WRITE);
}

bool os_map_at(void *address, size_t length)
{
    void *mapped = os_map(address, length);
    if (mapped && mapped != address)
        os_unmap(mapped, length);
    return mapped == address;
}

static void *map_aligned(size_t length, size_t alignment, size_t phase, int protection)
{
    if (alignment <= os_page_size())
        return map(NULL, length, protection);
    size_t padded;
    if (__builtin_add_overflow(length, alignment, &padded))
        return NULL;
    char *mapped = map(NULL, padded, protection);
    if (!mapped)
        return NULL;
    char *start = mapped + ((phase - (uintptr_t)mapped) & (alignment - 1));
    os_unmap(mapped, distance(mapped, start));
    os_unmap(start + length, distance(start + length, mapped + padded));
    return start;
}

void *os_map_aligned(size_t length, size_t alignment, size_t phase)
{
    return map_aligned(length, alignment, phase, PROT_READ | PROT_WRITE);
}

enum os_growth os_grow_in_place(void *address, size_t length, size_t new_length)
{
    long result = kernel_call(mremap, (uintptr_t)address, length, new_length, 0);
    return result >= 0 ? OS_GROWN : result == -ENOMEM ? OS_MUST_MOVE : OS_CANNOT_REMAP;
}

/* Whether a failed move unmaps its target depends on the kernel, so it must not fail. The target is
 * inaccessible, and thus counts as neither data nor committed memory, and the growth is tried. */
void *os_reserve_target(size_t length, size_t new_length, size_t alignment, size_t phase)
{
    void *target = map_aligned(new_length, alignment, phase, PROT_NONE);
    void *trial = target ? os_map(NULL, new_length - length) : NULL;
    if (trial)
        os_unmap(trial, new_length - length);
    else if (target)
        os_unmap(target, new_length);
    return trial ? target : NULL;
}

void *os_move(void *address, size_t length, size_t new_length, void *target)
{
    unsigned flags = target ? MREMAP_MAYMOVE | MREMAP_FIXED : MREMAP_MAYMOVE;
    long moved =
        kernel_call(mremap, (uintptr_t)address, length, new_length, flags, (uintptr_t)target);
    return moved < 0 ? NULL : (void *)moved;
}

bool os_protect(void *address, size_t length, int protection)
{
    return kernel_call(mprotect, (uintptr_t)address, length, (uintptr_t)protection) == 0;
}

bool os_set_accessible(void *address, size_t length, bool accessible)
{
    return os_protect(address, length, accessible ? PROT_READ | PROT_WRITE : PROT_NONE);
}

bool os_reset_advice(void *address, size_t length)
{
    return os_set_accessible(address, length, true) && advise(address, length, MADV_DOFORK) &&
           advise(address, length, MADV_KEEPONFORK) && advise(address, length, MADV_DODUMP);
}

bool os_discard(void *address, size_t length)
{
    return advise(address, length, MADV_DONTNEED);
}

/* MADV_COLD splits a huge page of which it is given only a part. */
void os_split_huge_pages_at(char *start, char *end)
{
    size_t page = os_page_size();
    if (start != align_down(start, HUGE_PAGE))
        advise(start, page, MADV_COLD);
    if (end != align_down(end, HUGE_PAGE) && align_down(end, HUGE_PAGE) >= start)
        advise(end - page, page, MADV_COLD);
}

bool os_prefault(void *address, size_t length)
{
    return length == 0 || advise(address, length, MADV_POPULATE_WRITE);
}

void os_advise_huge_pages(void *address, size_t length, bool wanted)
{
    advise(address, length, wanted ? MADV_HUGEPAGE : MADV_NOHUGEPAGE);
}

/* The kernel compares the word with zero, and then has no waiter to wake or to move. */
static bool is_known_to_be_nonzero(const uint32_t *word)
{
    return kernel_call(futex, (uintptr_t)word, FUTEX_CMP_REQUEUE_PRIVATE, 0, 0, (uintptr_t)word,
                       0) == -EAGAIN;
}

/* Emulators and filters may answer yes to any advice, which the page at address 0 shows. */
static bool is_readable(const void *page)
{
    return advise(page, os_page_size(), MADV_POPULATE_READ) &&
           !advise(NULL, os_page_size(), MADV_POPULATE_READ);
}

bool os_page_has_contents(const uint32_t *word)
{
    const uint32_t *page = (const uint32_t *)align_down(word, os_page_size());
    size_t count = os_page_size() / sizeof *page;
    /* With no other thread, a page that could be read just now still can. */
    if (__libc_single_threaded && is_readable(page)) {
        uint32_t bits = *word;
        for (size_t i = 0; i < count && !bits; i++)
            bits = page[i];
        return bits;
    }
    bool has_contents = is_known_to_be_nonzero(word);
    for (size_t i = 0; i < WORDS_SAMPLED && !has_contents; i++)
        has_contents = is_known_to_be_nonzero(&page[count / WORDS_SAMPLED * i]);
    return has_contents;
}

bool os_wait(_Atomic uint32_t *word, uint32_t value, uint64_t milliseconds)
{
    struct timespec timeout = {(time_t)(milliseconds / 1000),
                               (long)(milliseconds % 1000 * 1000000)};
    return kernel_call(futex, (uintptr_t)word, FUTEX_WAIT_PRIVATE, value,
                       milliseconds == OS_FOREVER ? 0 : (uintptr_t)&timeout) == -ETIMEDOUT;
}

void os_wake(_Atomic uint32_t *word)
{
    kernel_call(futex, (uintptr_t)word, FUTEX_WAKE_PRIVATE, 1);
}

size_t os_address_space_limit(void)
{
    struct rlimit limit = {RLIM_INFINITY, RLIM_INFINITY};
    kernel_call(prlimit64, 0, RLIMIT_AS, 0, (uintptr_t)&limit);
    return limit.rlim_cur;
}

void *os_extend_break(size_t length)
{
    int saved_errno = errno;
    void *old = sbrk((intptr_t)length);
    errno = saved_errno;
    return (intptr_t)old == -1 ? NULL : old;
}

bool os_is_resident(void *page)
{
    unsigned char residency = 0;
    return kernel_call(mincore, (uintptr_t)page, 1, (uintptr_t)&residency) == 0 && (residency & 1);
}

bool os_is_filtered(void)
{
    return kernel_call(prctl, PR_GET_SECCOMP) > 0;
}
