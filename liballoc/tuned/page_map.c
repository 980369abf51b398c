#include "liballoc/tuned/page_map.h"

#include "liballoc/base/os.h"

#define LEAF_BYTES (GRANULES_PER_LEAF * sizeof(struct granule))

struct granule *_Atomic page_map[LEAF_COUNT];

struct granule *page_map_spare_leaf(void)
{
    struct granule *leaf = os_map(NULL, LEAF_BYTES);
    if (leaf) /* a small heap uses one page of it */
        os_advise_huge_pages(leaf, LEAF_BYTES, false);
    return leaf;
}

void page_map_cover_with(struct granule *spare, const char *address)
{
    struct granule *none = NULL;
    size_t index = ((uintptr_t)address >> LEAF_SHIFT) % LEAF_COUNT;
    if (!address || !atomic_compare_exchange_strong(&page_map[index], &none, spare))
        os_unmap(spare, LEAF_BYTES);
}

bool page_map_cover(const char *start, size_t length)
{
    const size_t reach = (size_t)1 << LEAF_SHIFT;
    for (const char *address = start; address < start + length;
         address = align_down(address, reach) + reach) {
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
