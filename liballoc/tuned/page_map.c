#include "liballoc/tuned/page_map.h"

#include "liballoc/base/os.h"

/* Follows a leaf's descriptors, and is touched only if the leaf's slot was taken. */
struct listed_leaf {
    uintptr_t tag;
    struct listed_leaf *next;
};

struct page_map page_map;
struct lock page_map_lock;

static size_t leaf_bytes(void)
{
    return GRANULES_PER_LEAF * sizeof(struct granule) + os_page_size();
}

struct granule *page_map_find_later(const void *address)
{
    struct listed_leaf *listed =
        atomic_load_explicit(&page_map.later[leaf_slot(address)], memory_order_acquire);
    while (listed && listed->tag != leaf_tag(address))
        listed = listed->next;
    return listed ? (struct granule *)listed - GRANULES_PER_LEAF : NULL;
}

struct granule *page_map_spare_leaf(void)
{
    struct granule *leaf = os_map(NULL, leaf_bytes());
    if (leaf) /* neighbouring leaves may add up to a huge page, of which little is used */
        os_advise_huge_pages(leaf, leaf_bytes(), false);
    return leaf;
}

static void install(struct granule *leaf, const char *address)
{
    size_t slot = leaf_slot(address);
    if (!page_map.tags[slot]) {
        page_map.leaves[slot] = leaf;
        atomic_store_explicit(&page_map.tags[slot], leaf_tag(address), memory_order_release);
    } else {
        struct listed_leaf *listed = (struct listed_leaf *)(leaf + GRANULES_PER_LEAF);
        *listed = (struct listed_leaf){leaf_tag(address), page_map.later[slot]};
        atomic_store_explicit(&page_map.later[slot], listed, memory_order_release);
    }
}

void page_map_cover_with(struct granule *spare, const char *address)
{
    lock_acquire(&page_map_lock);
    bool is_needed = address && !leaf_of(address);
    if (is_needed)
        install(spare, address);
    lock_release(&page_map_lock);
    if (!is_needed)
        os_unmap(spare, leaf_bytes());
}

bool page_map_cover(const char *start, size_t length)
{
    for (const char *address = start; address < start + length;
         address = align_down(address, LEAF_REACH) + LEAF_REACH) {
        if (leaf_of(address))
            continue;
        struct granule *leaf = page_map_spare_leaf();
        if (!leaf)
            return false;
        page_map_cover_with(leaf, address);
    }
    return true;
}

void page_map_claim(const char *start, size_t length, unsigned arena)
{
    size_t page = os_page_size();
    for (const char *address = align_down(start, GRANULE); address < start + length;
         address += GRANULE) {
        struct granule *granule = granule_of(address);
        /* Reading a fresh page and then writing it would fault twice. */
        if ((char *)granule == align_down(granule, page))
            os_prefault(granule, page);
        if (granule_kind(granule) == GRANULE_FOREIGN) {
            granule->arena = (uint8_t)arena;
            granule_set_kind(granule, GRANULE_MEDIUM);
        }
    }
}

void page_map_disown(const char *start, size_t length)
{
    for (const char *address = start; address < start + length; address += GRANULE) {
        struct granule *granule = granule_of(address);
        if (granule_kind(granule) != GRANULE_FOREIGN)
            granule_set_kind(granule, GRANULE_FOREIGN);
    }
}

static void split_within(const struct granule *leaf, uintptr_t tag)
{
    char *start = (char *)(tag - (LEAF_REACH - 1));
    for (size_t offset = 0; offset < LEAF_REACH; offset += HUGE_PAGE) {
        enum granule_kind kind = granule_kind(&leaf[offset / GRANULE]);
        if (kind == GRANULE_MEDIUM || kind == GRANULE_SLAB)
            os_split_huge_pages_at(start + offset, start + offset + os_page_size());
    }
}

void page_map_split_huge_pages(void)
{
    for (size_t slot = 0; slot < LEAF_SLOTS; slot++) {
        uintptr_t tag = atomic_load_explicit(&page_map.tags[slot], memory_order_acquire);
        if (!tag)
            continue;
        split_within(page_map.leaves[slot], tag);
        for (const struct listed_leaf *listed =
                 atomic_load_explicit(&page_map.later[slot], memory_order_acquire);
             listed; listed = listed->next)
            split_within((const struct granule *)listed - GRANULES_PER_LEAF, listed->tag);
    }
}
