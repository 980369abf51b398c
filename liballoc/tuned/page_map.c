#include "liballoc/tuned/page_map.h"

struct page_map page_map;
struct lock page_map_lock;

static size_t leaf_bytes(void)
{
    return round_up(sizeof(struct leaf), os_page_size());
}

struct leaf *page_map_find_later(const void *address)
{
    struct leaf *leaf =
        atomic_load_explicit(&page_map.later[leaf_slot(address)], memory_order_acquire);
    while (leaf && leaf->tag != leaf_tag(address))
        leaf = leaf->next;
    return leaf;
}

struct leaf *page_map_spare_leaf(void)
{
    struct leaf *leaf = os_map(NULL, leaf_bytes());
    if (leaf) /* neighbouring leaves may add up to a huge page, of which little is used */
        os_advise_huge_pages(leaf, leaf_bytes(), false);
    return leaf;
}

static void install(struct leaf *leaf, const char *address)
{
    size_t slot = leaf_slot(address);
    if (!page_map.tags[slot]) {
        page_map.leaves[slot] = leaf;
        atomic_store_explicit(&page_map.tags[slot], leaf_tag(address), memory_order_release);
    } else {
        leaf->tag = leaf_tag(address);
        leaf->next = page_map.later[slot];
        atomic_store_explicit(&page_map.later[slot], leaf, memory_order_release);
    }
}

void page_map_cover_with(struct leaf *spare, const char *address)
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
        struct leaf *leaf = page_map_spare_leaf();
        if (!leaf)
            return false;
        page_map_cover_with(leaf, address);
    }
    return true;
}

void page_map_claim(const char *start, size_t length, unsigned entry)
{
    for (const char *address = start; address < start + length; address += MAP_PAGE)
        entry_set(address, entry);
}

void page_map_disown(const char *start, size_t length)
{
    for (const char *address = start; address < start + length; address += MAP_PAGE) {
        if (entry_read(leaf_of(address), address)) /* a write would fault the map's page in */
            entry_set(address, PAGE_FOREIGN);
    }
}

static _Atomic bool *huge_flag(const char *address)
{
    return &leaf_of(address)->is_huge[(uintptr_t)address % LEAF_REACH / HUGE_PAGE];
}

void page_map_note_huge(const char *start, size_t length)
{
    for (const char *address = start; address < start + length; address += HUGE_PAGE)
        atomic_store_explicit(huge_flag(address), true, memory_order_relaxed);
}

bool page_map_is_huge(const char *address)
{
    return atomic_load_explicit(huge_flag(address), memory_order_relaxed);
}

void page_map_end_huge(char *start, char *end)
{
    for (char *from = start, *to; from < end; from = to) {
        to = MIN(align_up(from + 1, HUGE_PAGE), end);
        if (!page_map_is_huge(from))
            continue;
        atomic_store_explicit(huge_flag(from), false, memory_order_relaxed);
        os_split_huge_pages_at(from, from == align_down(from, HUGE_PAGE) ? to : from);
    }
}

static void split_within(uintptr_t tag)
{
    char *start = (char *)(tag - (LEAF_REACH - 1));
    for (char *huge = start; huge < start + LEAF_REACH; huge += HUGE_PAGE)
        page_map_end_huge(huge, huge + os_page_size());
}

void page_map_split_huge_pages(void)
{
    for (size_t slot = 0; slot < LEAF_SLOTS; slot++) {
        uintptr_t tag = atomic_load_explicit(&page_map.tags[slot], memory_order_acquire);
        if (!tag)
            continue;
        split_within(tag);
        for (const struct leaf *leaf =
                 atomic_load_explicit(&page_map.later[slot], memory_order_acquire);
             leaf; leaf = leaf->next)
            split_within(leaf->tag);
    }
}
