/* Says what any address is, through a descriptor for each 16 KiB granule of address space.
 *
 * The descriptors lie together, away from the blocks: headers at 16 KiB boundaries would compete
 * for one cache set, and a stray pointer can be looked up without being read. Leaves are never
 * freed, so any descriptor can be read at any time.
 *
 * Leaves are small and are found by hashing, since mlockall makes all of the map resident. */
#pragma once

#include "liballoc/base/lock.h"

enum {
    GRANULE_SHIFT = 14,
    LEAF_SHIFT = 24,
    LEAF_SLOTS = 4096,
    ADDRESS_BITS = 48
};

#define GRANULE ((size_t)1 << GRANULE_SHIFT)
#define LEAF_REACH ((size_t)1 << LEAF_SHIFT)
#define GRANULES_PER_LEAF ((size_t)1 << (LEAF_SHIFT - GRANULE_SHIFT))

enum granule_kind {
    GRANULE_FOREIGN,
    GRANULE_MEDIUM, /* boundary-tag blocks of an arena */
    GRANULE_SLAB,
    GRANULE_MAPPING, /* a large block starts in it */
};

enum {
    SLAB_COUNT_BITS = 11,
    MOST_SLAB_BLOCKS = (1 << SLAB_COUNT_BITS) - 1
};

struct heap;

/* `kind` and `owner` are read with no lock by whoever holds a block. No other thread can make that
 * one the owner, and the kind changes only when a slab dissolves: its release pairs with their
 * acquire, which then see the new headers. slab.h says who may touch the rest. */
struct granule {
    _Alignas(CACHE_LINE) union {
        void *free;            /* a slab's free blocks: see chain.h */
        const void *advisable; /* a medium block that starts here: see advice.h */
    };
    struct heap *_Atomic owner; /* NULL unless this is a slab */
    _Atomic uint16_t countdown;
    _Atomic uint8_t kind;
    uint8_t arena; /* of a mapping: that of the thread which asked for it */
    uint8_t size_class;
    unsigned state : 2;
    unsigned uncounted : SLAB_COUNT_BITS;
    unsigned returned_count : SLAB_COUNT_BITS;
    struct granule *next, *previous; /* in a ring */
    char *start;
    union {
        struct {
            uintptr_t key; /* see chain.h */
            /* Blocks that other threads have freed. */
            uint16_t returned_first_offset, returned_last_offset;
            uint32_t carved; /* the rank of the first unused block: see slab.h */
        };
        size_t length; /* of a mapping */
    };
};

_Static_assert(sizeof(struct granule) == CACHE_LINE, "threads must not share a descriptor's line");

/* The first leaf that hashes to a slot has it for good, and later ones are listed. Setting a tag
 * is a release, which publishes the pointer; the leaf itself is fresh zero pages. */
struct page_map {
    _Atomic uintptr_t tags[LEAF_SLOTS];
    struct granule *leaves[LEAF_SLOTS];
    struct listed_leaf *_Atomic later[LEAF_SLOTS];
};

extern INTERNAL struct page_map page_map;

/* Taken last of all locks. */
extern INTERNAL struct lock page_map_lock;

ALWAYS_INLINE size_t leaf_slot(const void *address)
{
    return ((uintptr_t)address >> LEAF_SHIFT) % LEAF_SLOTS;
}

/* Never 0, which marks an empty slot. */
ALWAYS_INLINE uintptr_t leaf_tag(const void *address)
{
    return (uintptr_t)address | (LEAF_REACH - 1);
}

ALWAYS_INLINE bool leaf_is_in_slot(const void *address)
{
#if defined(__x86_64__) && !defined(__SANITIZE_THREAD__) && !defined(__clang_analyzer__)
    /* The same as below with one instruction less, as every load on x86 is an acquire. */
    bool is_equal;
    __asm__ volatile("cmpq %2, %1"
                     : "=@ccz"(is_equal)
                     : "m"(*(uintptr_t *)&page_map.tags[leaf_slot(address)]), "r"(leaf_tag(address))
                     : "memory");
    return is_equal;
#else
    return atomic_load_explicit(&page_map.tags[leaf_slot(address)], memory_order_acquire) ==
           leaf_tag(address);
#endif
}

struct granule *page_map_find_later(const void *address);

/* NULL if the address has none. */
ALWAYS_INLINE struct granule *leaf_of(const void *address)
{
    if (unlikely(!leaf_is_in_slot(address)))
        return page_map_find_later(address);
    struct granule *leaf = page_map.leaves[leaf_slot(address)];
    ASSUME(leaf);
    return leaf;
}

ALWAYS_INLINE struct granule *granule_in(struct granule *leaf, const void *address)
{
    uint32_t offset = (uint32_t)(uintptr_t)address / (GRANULE / sizeof *leaf);
    return (void *)((char *)leaf + (offset & (GRANULES_PER_LEAF - 1) * sizeof *leaf));
}

/* For an address that page_map_cover has covered. */
ALWAYS_INLINE struct granule *granule_of(const void *address)
{
    return granule_in(leaf_of(address), address);
}

ALWAYS_INLINE enum granule_kind granule_kind(const struct granule *granule)
{
    return atomic_load_explicit(&granule->kind, memory_order_acquire);
}

ALWAYS_INLINE void granule_set_kind(struct granule *granule, enum granule_kind kind)
{
    atomic_store_explicit(&granule->kind, (uint8_t)kind, memory_order_release);
}

/* A ring is named by its first member, or is NULL. */
ALWAYS_INLINE void ring_append(struct granule **ring, struct granule *member)
{
    struct granule *first = *ring;
    if (!first) {
        *ring = member->next = member->previous = member;
        return;
    }
    member->next = first;
    member->previous = first->previous;
    first->previous->next = member;
    first->previous = member;
}

ALWAYS_INLINE void ring_remove(struct granule **ring, struct granule *member)
{
    member->previous->next = member->next;
    member->next->previous = member->previous;
    if (*ring == member)
        *ring = member->next == member ? NULL : member->next;
}

/* Makes sure that the range has descriptors. False if there is no memory for them. */
bool page_map_cover(const char *start, size_t length);

/* For a caller that could not undo its work if covering failed: it takes a spare leaf first, and
 * hands it over afterwards with the address to cover, or with NULL. */
struct granule *page_map_spare_leaf(void);
void page_map_cover_with(struct granule *spare, const char *address);

/* Marks every granule that the covered range touches as an arena's, unless it already is. */
void page_map_claim(const char *start, size_t length, unsigned arena);

/* Marks whole granules as foreign again. */
void page_map_disown(const char *start, size_t length);

/* For the arenas' memory, before a fork. Writes then copy a shared huge page piece by piece, and
 * the kernel keeps all of the old one for the sake of the last piece. It splits none that is
 * shared. */
void page_map_split_huge_pages(void);
