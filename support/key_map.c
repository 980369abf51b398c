#include "support/key_map.h"

#include "support/memory.h"

#include <stdlib.h>
#include <sys/mman.h>

enum {
    FIRST_CAPACITY = 16, /* small, as a log may have thousands of processes open at once */
    HUGE_PAGE = 2 << 20,
};

void key_map_free(struct key_map *map)
{
    free(map->entries);
    *map = (struct key_map){0};
}

/* Look-ups in a large table land on a different page each time. Where the kernel refuses, they are
 * only slower. */
static void ask_for_huge_pages(void *table, size_t size)
{
    uintptr_t start = ((uintptr_t)table + HUGE_PAGE - 1) / HUGE_PAGE * HUGE_PAGE;
    uintptr_t end = ((uintptr_t)table + size) / HUGE_PAGE * HUGE_PAGE;
    if (start < end)
        madvise((void *)start, end - start, MADV_HUGEPAGE);
}

void key_map_grow(struct key_map *map)
{
    struct key_map old = *map;
    size_t capacity = old.entries ? 2 * (old.mask + 1) : FIRST_CAPACITY;
    map->entries = xcalloc(capacity, sizeof *map->entries);
    ask_for_huge_pages(map->entries, capacity * sizeof *map->entries);
    map->mask = capacity - 1;
    map->shift = (unsigned)__builtin_clzll(map->mask);
    for (size_t i = 0; old.entries && i <= old.mask; i++) {
        if (old.entries[i].stored)
            *key_map_probe(map, old.entries[i].key) = old.entries[i];
    }
    free(old.entries);
}

uint32_t key_map_take(struct key_map *map, uint64_t key)
{
    if (map->count == 0)
        return KEY_MAP_ABSENT;
    struct key_map_entry *entries = map->entries;
    size_t hole = (size_t)(key_map_probe(map, key) - entries);
    if (!entries[hole].stored)
        return KEY_MAP_ABSENT;
    uint32_t value = entries[hole].stored - 1;

    /* Later entries of the run move up, unless that would put them before their home. */
    for (size_t i = (hole + 1) & map->mask; entries[i].stored; i = (i + 1) & map->mask) {
        size_t from_home = (i - key_map_home(map, entries[i].key)) & map->mask;
        if (from_home >= ((i - hole) & map->mask)) {
            entries[hole] = entries[i];
            hole = i;
        }
    }
    entries[hole].stored = 0;
    map->count--;
    return value;
}
