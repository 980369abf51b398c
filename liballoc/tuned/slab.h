/* Slabs: a granule cut from an arena and divided into blocks of one size class.
 *
 * Only the owning thread changes `free`, `countdown` and `carved`, and it needs no lock for that.
 * The rest is under the arena's lock. One decrement in free() drives everything, as the slow path
 * runs when `countdown` reaches zero:
 *
 *   state     it is                                  zero means
 *   CURRENT   what malloc takes from                 time for housekeeping
 *   PARTIAL   in the heap's ring for its class       empty: it merges back into the arena
 *   FULL      in no ring                             enough is free to make it PARTIAL
 *   RETURNED  in the heap's `returned` ring          whatever it meant before
 *
 * Except when CURRENT, countdown + uncounted is the number of blocks not in `free`. So when other
 * threads have returned that many, the owner holds none and cannot be using the slab, and they
 * release it themselves. That is why memory follows the live set even if the owner sleeps. */
#pragma once

#include "liballoc/tuned/chain.h"
#include "liballoc/tuned/heap.h"

enum slab_state {
    SLAB_CURRENT,
    SLAB_PARTIAL,
    SLAB_FULL,
    SLAB_RETURNED
};

/* How many parked heaps are searched for half-used slabs. */
enum {
    PARKED_HEAPS_SEARCHED = 4
};

ALWAYS_INLINE size_t slab_stride(const struct granule *slab)
{
    return (size_t)slab->size_class * BLOCK_UNIT;
}

/* The granule's last word is the next block's header. */
ALWAYS_INLINE size_t slab_units(const struct granule *slab)
{
    return GRANULE_UNITS - (slab->size_class <= SMALL_UNITS_MAX);
}

ALWAYS_INLINE uint32_t slab_capacity(const struct granule *slab)
{
    return (uint32_t)slab_units(slab) / slab->size_class;
}

/* The low half of a slab's key is 2^32 / stride + 1. Times that, the offset of block n wraps round
 * to n times a number no greater than the stride, and any other offset to more than a granule. So
 * one comparison of this rank with `carved` tells whether a block starts at an address. */
ALWAYS_INLINE uint32_t slab_rank(const struct granule *slab, const void *address)
{
    return (uint32_t)distance(slab->start, address) * (uint32_t)slab->key;
}

ALWAYS_INLINE uint32_t slab_carved_count(const struct granule *slab)
{
    return slab->carved / slab_rank(slab, slab->start + slab_stride(slab));
}

/* Aborts if a block that bears the mark is in fact free. */
void slab_check_marked(const struct granule *slab, const void *block);

/* Aborts unless the program can be holding this block. For any thread: `carved` only grows. */
ALWAYS_INLINE void slab_check_held(const struct granule *slab, const void *block)
{
    if (unlikely(slab_rank(slab, block) >= __atomic_load_n(&slab->carved, __ATOMIC_RELAXED)))
        abort_on_misuse(block, "invalid pointer, or double free");
    if (unlikely(chain_is_marked(slab, block)))
        slab_check_marked(slab, block);
}

ALWAYS_INLINE struct heap *slab_owner(const struct granule *slab)
{
    return atomic_load_explicit(&slab->owner, memory_order_relaxed);
}

/* For the owner. NULL if the free list is empty. */
ALWAYS_INLINE void *slab_take(struct granule *slab)
{
    if (unlikely(chain_is_end(slab->free)))
        return NULL;
    void *block = chain_pop(slab, &slab->free);
    ASSUME(block);
    return block;
}

/* Returns whether it reached zero. The release pairs with the acquire in slab_blocks_out. */
#if defined(__x86_64__) && !defined(__SANITIZE_THREAD__) && !defined(__clang_analyzer__)
ALWAYS_INLINE bool slab_count_down(struct granule *slab)
{
    /* The same as below in one instruction, as every store on x86 is a release. */
    bool is_zero;
    __asm__ volatile("subw $1, %0"
                     : "+m"(*(uint16_t *)&slab->countdown), "=@ccz"(is_zero)
                     :
                     : "memory");
    return is_zero;
}
#else
ALWAYS_INLINE bool slab_count_down(struct granule *slab)
{
    uint16_t count = (uint16_t)(atomic_load_explicit(&slab->countdown, memory_order_relaxed) - 1);
    atomic_store_explicit(&slab->countdown, count, memory_order_release);
    return count == 0;
}
#endif

/* For a slab that is not CURRENT. Returned blocks are among them. */
ALWAYS_INLINE uint32_t slab_blocks_out(const struct granule *slab)
{
    return (uint32_t)atomic_load_explicit(&slab->countdown, memory_order_acquire) + slab->uncounted;
}

/* A block of the class, when the current slab's list is empty: from its unused part, or from
 * another slab. NULL if the block is better taken from the medium heap. */
void *slab_refill(struct heap *heap, size_t size_class);

/* The owner's free() has brought the countdown to zero. */
void slab_countdown_ended(struct granule *slab);

/* Brings the current slabs' countdowns down to the heap's tick interval. */
void slabs_restart_ticks(struct heap *heap);

/* The rest needs the arena's lock. */

/* Makes an unlisted slab's granule a medium one again. Its blocks are the caller's business. */
void slab_end(struct arena *arena, struct granule *slab);

/* Hands over blocks that another thread has freed. */
void slab_return_run(struct arena *arena, const struct run *run);

/* For the heap's thread, or anyone once it is parked. */
void slabs_collect_returned(struct heap *heap);
void slabs_retire_current(struct heap *heap);

/* Exact but for another thread's CURRENT slab, of which only the returned blocks are known. */
size_t slab_free_count(const struct granule *slab);
