/* Says what any address is: two bytes for each 4 KiB, and a descriptor for each 16 KiB granule that
 * is a slab or starts a large block. A stray pointer can thus be looked up without being read.
 * Leaves are never freed, so any entry can be read at any time.
 *
 * Leaves are small and are found by hashing, since mlockall makes all of the map resident. */
#pragma once

#include "liballoc/base/lock.h"
#include "liballoc/base/os.h"
#include "liballoc/tuned/size_class.h"

enum {
    MAP_PAGE_SHIFT = 12,
    GRANULE_SHIFT = 14,
    PAGES_PER_GRANULE = 1 << (GRANULE_SHIFT - MAP_PAGE_SHIFT),
    LEAF_SHIFT = 24,
    LEAF_SLOTS = 4096,
    ADDRESS_BITS = 48
};

/* The map's own page, whatever the kernel's is. */
#define MAP_PAGE ((size_t)1 << MAP_PAGE_SHIFT)
#define GRANULE ((size_t)1 << GRANULE_SHIFT)
#define LEAF_REACH ((size_t)1 << LEAF_SHIFT)

/* What the blocks that start in a page are. Between the first two lie the slabs' classes. */
enum page_kind {
    PAGE_FOREIGN,
    PAGE_MEDIUM = SLAB_CLASSES + 1, /* boundary-tag blocks of an arena */
    PAGE_VACANT,                    /* of a slab, and none of its blocks is out or marked */
    PAGE_MAPPING,                   /* a large block starts at this very address */
};

/* An entry holds, from the top: the NUMA node, the kind and the arena. So one subtraction tells
 * free both the class and whether the block is near. Relaxed: it is fixed while a block is out. */
enum {
    ENTRY_ARENA_BITS = 6,
    ENTRY_KIND_BITS = 5,
    ENTRY_NODES = 32
};

struct granule {
    _Alignas(CACHE_LINE) char *start;
    struct granule *next, *previous; /* in a ring */
    union {
        const void *advisable; /* a medium block that starts here: see advice.h */
        size_t length;         /* of a mapping */
        struct {               /* see slab.h */
            uint16_t countdown;
            uint8_t size_class, state;
            uint8_t vacant_pages, idle_pages; /* a bit each */
            bool was_purged;
        };
    };
    union { /* zero while the granule is neither */
        uint64_t out[PAGES_PER_GRANULE];
        unsigned mapping_entry; /* here, so that a lone mapping touches one page of the map */
    };
};

_Static_assert(sizeof(struct granule) == CACHE_LINE, "threads must not share a descriptor's line");

struct leaf {
    _Atomic uint16_t entries[LEAF_REACH / MAP_PAGE];
    struct granule granules[LEAF_REACH / GRANULE];
    /* Whether an arena may have a huge page there. Relaxed: a wrong one costs a call or a split. */
    _Atomic bool is_huge[LEAF_REACH / HUGE_PAGE];
    /* If the leaf's slot was taken. */
    uintptr_t tag;
    struct leaf *next;
};

/* The first leaf that hashes to a slot has it for good, and later ones are listed. Setting a tag
 * is a release, which publishes the pointer; the leaf itself is fresh zero pages. */
struct page_map {
    _Atomic uintptr_t tags[LEAF_SLOTS];
    struct leaf *leaves[LEAF_SLOTS];
    struct leaf *_Atomic later[LEAF_SLOTS];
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

struct leaf *page_map_find_later(const void *address);

/* NULL if the address has none. */
ALWAYS_INLINE struct leaf *leaf_of(const void *address)
{
    if (unlikely(!leaf_is_in_slot(address)))
        return page_map_find_later(address);
    struct leaf *leaf = page_map.leaves[leaf_slot(address)];
    ASSUME(leaf);
    return leaf;
}

ALWAYS_INLINE _Atomic uint16_t *entry_in(struct leaf *leaf, const void *address)
{
    return &leaf->entries[(uint32_t)(uintptr_t)address % LEAF_REACH / MAP_PAGE];
}

ALWAYS_INLINE unsigned entry_read(struct leaf *leaf, const void *address)
{
    return atomic_load_explicit(entry_in(leaf, address), memory_order_relaxed);
}

ALWAYS_INLINE struct granule *granule_in(struct leaf *leaf, const void *address)
{
    return &leaf->granules[(uint32_t)(uintptr_t)address % LEAF_REACH / GRANULE];
}

ALWAYS_INLINE unsigned entry_of(const void *address)
{
    struct leaf *leaf = leaf_of(address);
    unsigned entry = likely(leaf) ? entry_read(leaf, address) : PAGE_FOREIGN;
    if (likely(entry != PAGE_FOREIGN) || !leaf || granule_in(leaf, address)->start != address)
        return entry;
    return granule_in(leaf, address)->mapping_entry;
}

ALWAYS_INLINE unsigned entry_make(unsigned node, unsigned kind, unsigned arena)
{
    return (node % ENTRY_NODES << ENTRY_KIND_BITS | kind) << ENTRY_ARENA_BITS | arena;
}

ALWAYS_INLINE unsigned entry_arena(unsigned entry)
{
    return entry % (1 << ENTRY_ARENA_BITS);
}

ALWAYS_INLINE unsigned entry_kind(unsigned entry)
{
    return (entry >> ENTRY_ARENA_BITS) % (1 << ENTRY_KIND_BITS);
}

ALWAYS_INLINE unsigned entry_node_and_kind(unsigned entry)
{
    return entry >> ENTRY_ARENA_BITS;
}

ALWAYS_INLINE bool kind_is_slab_class(unsigned kind)
{
    return kind - 1 < SLAB_CLASSES;
}

/* The rest is for addresses that page_map_cover has covered. */

ALWAYS_INLINE void entry_set(const void *address, unsigned entry)
{
    atomic_store_explicit(entry_in(leaf_of(address), address), (uint16_t)entry,
                          memory_order_relaxed);
}

ALWAYS_INLINE struct granule *granule_of(const void *address)
{
    return granule_in(leaf_of(address), address);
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

/* Makes sure that the range has leaves. False if there is no memory for them. */
bool page_map_cover(const char *start, size_t length);

/* For a caller that could not undo its work if covering failed: it takes a spare leaf first, and
 * hands it over afterwards with the address to cover, or with NULL. */
struct leaf *page_map_spare_leaf(void);
void page_map_cover_with(struct leaf *spare, const char *address);

/* Gives whole pages this entry. */
void page_map_claim(const char *start, size_t length, unsigned entry);

/* Makes whole pages foreign again. */
void page_map_disown(const char *start, size_t length);

/* For whole huge pages. */
void page_map_note_huge(const char *start, size_t length);
bool page_map_is_huge(const char *address);

/* Call before an arena's pages go back: splits the huge pages that the range covers in part. */
void page_map_end_huge(char *start, char *end);

/* For the arenas' memory, before a fork. Writes then copy a shared huge page piece by piece, and
 * the kernel keeps all of the old one for the sake of the last piece. It splits none that is
 * shared. */
void page_map_split_huge_pages(void);
