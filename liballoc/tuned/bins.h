/* Free blocks filed by size, with a two-level bitmap that finds a close fit in constant time.
 *
 * Below 1 KiB each size has its own bin; above, each doubling has 32. A block of less than two
 * granules that holds a whole aligned granule goes in a bin of its own, so that a slab finds it. */
#pragma once

#include "liballoc/base/block.h"
#include "liballoc/base/message.h"
#include "liballoc/tuned/page_map.h"

enum {
    SUB_BIN_SHIFT = 5,
    EXACT_BINS = 2 << SUB_BIN_SHIFT,
    GRANULE_UNITS = GRANULE / BLOCK_UNIT,
    GRANULE_UNITS_SHIFT = GRANULE_SHIFT - 4,
    SLAB_BIN = (GRANULE_UNITS_SHIFT + 2 - SUB_BIN_SHIFT) << SUB_BIN_SHIFT, /* just below 32 KiB */
    BIN_COUNT = ((32 + 1 - SUB_BIN_SHIFT) << SUB_BIN_SHIFT) + 1,
    BIN_WORDS = BIN_COUNT / 64 + 1,
    /* How far to look in a bin whose blocks may be too small, before trying larger ones. */
    BIN_SCAN_LIMIT = 4,
};

struct listed_block {
    struct block header;
    struct listed_block *next;
    struct listed_block **link; /* what points here: a bin, or another block's `next` */
};

struct bins {
    uint64_t filled_words;
    uint64_t filled[BIN_WORDS];
    struct listed_block *first[BIN_COUNT];
};

ALWAYS_INLINE void list_push(struct listed_block **list, struct listed_block *listed)
{
    struct listed_block *next = *list;
    listed->next = next;
    listed->link = list;
    *list = listed;
    if (next)
        next->link = &listed->next;
}

ALWAYS_INLINE void list_remove(const struct listed_block *listed)
{
    struct listed_block *next = listed->next;
    struct listed_block **link = listed->link;
    if (unlikely(*link != listed) || unlikely(next && next->link != &listed->next))
        abort_on_overwritten(block_payload(&listed->header));
    *link = next;
    if (next)
        next->link = link;
}

/* A slab's header lies one word into its granule. */
ALWAYS_INLINE size_t units_to_granule(const struct block *block)
{
    return (BLOCK_HEADER - (uintptr_t)block) % GRANULE / BLOCK_UNIT;
}

ALWAYS_INLINE size_t bin_for_size(size_t units)
{
    size_t shift = highest_bit(units | (EXACT_BINS / 2)) - SUB_BIN_SHIFT;
    return (shift << SUB_BIN_SHIFT) + (units >> shift) + (units >= 2 * GRANULE_UNITS);
}

ALWAYS_INLINE size_t bin_for_block(const struct block *block, size_t units)
{
    if (unlikely(units - GRANULE_UNITS < GRANULE_UNITS) &&
        units_to_granule(block) + GRANULE_UNITS <= units)
        return SLAB_BIN;
    return bin_for_size(units);
}

ALWAYS_INLINE void bins_insert(struct bins *bins, struct block *block, size_t units)
{
    size_t bin = bin_for_block(block, units);
    if (!bins->first[bin]) {
        bins->filled[bin / 64] |= (uint64_t)1 << bin % 64;
        bins->filled_words |= (uint64_t)1 << bin / 64;
    }
    list_push(&bins->first[bin], (struct listed_block *)block);
}

ALWAYS_INLINE void bins_remove(struct bins *bins, struct block *block)
{
    const struct listed_block *listed = (struct listed_block *)block;
    bool was_last = !listed->next;
    size_t bin = distance(bins->first, listed->link) / sizeof(void *);
    list_remove(listed);
    if (was_last && bin < BIN_COUNT && !(bins->filled[bin / 64] &= ~((uint64_t)1 << bin % 64)))
        bins->filled_words &= ~((uint64_t)1 << bin / 64);
}

/* The first block of the first filled bin from `bin` up, or NULL. */
ALWAYS_INLINE struct listed_block *bins_first_from(const struct bins *bins, size_t bin)
{
    size_t word = bin / 64;
    uint64_t bits = bins->filled[word] & (~(uint64_t)0 << bin % 64);
    if (!bits) {
        uint64_t words = bins->filled_words & (~(uint64_t)1 << word);
        if (!words)
            return NULL;
        word = (size_t)__builtin_ctzll(words);
        bits = bins->filled[word];
    }
    return bins->first[word * 64 + (size_t)__builtin_ctzll(bits)];
}

ALWAYS_INLINE struct listed_block *list_find(struct listed_block *listed, size_t units)
{
    for (int tried = 0; listed && tried < BIN_SCAN_LIMIT; tried++, listed = listed->next) {
        if (listed->header.units >= units)
            return listed;
    }
    return NULL;
}

/* A block of at least `units`, still in its bin, or NULL. */
ALWAYS_INLINE struct block *bins_find(const struct bins *bins, size_t units)
{
    size_t bin = bin_for_size(units);
    struct listed_block *listed = list_find(bins->first[bin], units);
    if (listed)
        return &listed->header;
    listed = bins_first_from(bins, bin + 1);
    if (unlikely(units > GRANULE_UNITS) && listed && listed->header.units < units &&
        !(listed = list_find(listed, units)))
        listed = bins_first_from(bins, SLAB_BIN + 1);
    return (struct block *)listed;
}

/* A block that holds an aligned granule, or NULL. */
ALWAYS_INLINE struct block *bins_find_granule(const struct bins *bins)
{
    return (struct block *)bins_first_from(bins, SLAB_BIN);
}

/* 0 if there is none. */
ALWAYS_INLINE size_t bins_last_filled(const struct bins *bins)
{
    if (!bins->filled_words)
        return 0;
    size_t word = highest_bit(bins->filled_words);
    return word * 64 + highest_bit(bins->filled[word]);
}
