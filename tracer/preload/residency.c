#include "tracer/preload/residency.h"

#include <errno.h>
#include <sched.h>
#include <sys/mman.h>
#include <sys/param.h>

enum {
    PAGES_PER_QUESTION = 1024,
    /* Less is the slack of a buffer, and not worth a record. */
    LEAST_UNUSED_PAGES = 2,
    /* A signal handler, or a fork, can leave a question open for good. */
    MOST_YIELDS = 10000,
};

static _Atomic uint64_t watched_blocks[1 << WATCHED_INDEX_BITS];
_Atomic uint8_t watched_bits[(1 << WATCHED_INDEX_BITS) / CHAR_BIT];

/* Sequentially consistent: either an asker sees the ban, or the banner sees the asker. */
static _Atomic bool has_given_up;
static _Atomic unsigned askers;

void residency_give_up(void)
{
    has_given_up = true;
    for (int i = 0; askers > 0 && i < MOST_YIELDS; i++)
        sched_yield();
}

void residency_watch(const void *block, size_t size)
{
    uint64_t pages = MIN(size / SMALLEST_PAGE, (1 << WATCHED_PAGE_BITS) - 1);
    if (!block || !settings.asks_residency)
        return;
    size_t index = watched_index(block);
    atomic_store_explicit(&watched_blocks[index],
                          (uintptr_t)block >> 4 << WATCHED_PAGE_BITS | pages, memory_order_relaxed);
    atomic_fetch_or_explicit(&watched_bits[index / CHAR_BIT], (uint8_t)(1U << index % CHAR_BIT),
                             memory_order_relaxed);
}

/* Returns its size, or 0 if it was not watched. */
static size_t stop_watching(const void *block)
{
    size_t index = watched_index(block);
    uint64_t entry = atomic_load_explicit(&watched_blocks[index], memory_order_relaxed);
    if (entry >> WATCHED_PAGE_BITS != (uintptr_t)block >> 4)
        return 0;
    atomic_store_explicit(&watched_blocks[index], 0, memory_order_relaxed);
    atomic_fetch_and_explicit(&watched_bits[index / CHAR_BIT], (uint8_t) ~(1U << index % CHAR_BIT),
                              memory_order_relaxed);
    return (entry & ((1 << WATCHED_PAGE_BITS) - 1)) * SMALLEST_PAGE;
}

static size_t count_absent_pages(uintptr_t from, uintptr_t to, size_t page)
{
    size_t absent = 0;
    for (size_t count; from < to; from += count * page) {
        unsigned char states[PAGES_PER_QUESTION];
        count = MIN((to - from) / page, PAGES_PER_QUESTION);
        if (mincore((void *)from, count * page, states) != 0)
            return 0;
        for (size_t i = 0; i < count; i++)
            absent += !(states[i] & 1);
    }
    return absent;
}

void residency_report(struct lane *lane, const void *block, size_t new_size)
{
    size_t size = stop_watching(block);
    /* Asking at each small step of a growing block would take quadratic time. */
    bool is_small_step = new_size > size - size / 8 && new_size < size + size / 8;
    if (!size || is_small_step)
        return;
    int saved_errno = errno;
    size_t page = page_bytes();
    askers++;
    size_t absent = !has_given_up ? count_absent_pages(((uintptr_t)block + page - 1) & -page,
                                                       ((uintptr_t)block + size) & -page, page)
                                  : 0;
    askers--;
    errno = saved_errno;
    if (absent >= LEAST_UNUSED_PAGES)
        lane_add_value(lane, SPOOL_UNUSED, absent * page / 1024);
}
