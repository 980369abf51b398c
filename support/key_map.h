/* A hash map from any 64-bit key to a 32-bit value below KEY_MAP_ABSENT. A zeroed map is empty.
 * Packing looks up one address an event, so the look-ups are inline, and removal leaves no
 * tombstones: the table follows the keys present. */
#pragma once

#include <stddef.h>
#include <stdint.h>

#define KEY_MAP_ABSENT UINT32_MAX
#define KEY_GOLDEN_RATIO UINT64_C(0x9e3779b97f4a7c15)

struct key_map_entry {
    uint64_t key;
    uint32_t stored; /* the value plus 1; 0 in an empty entry */
} __attribute__((packed, aligned(4)));

struct key_map {
    struct key_map_entry *entries; /* linear probing; at most half are in use */
    size_t count, mask;
    unsigned shift;
};

void key_map_free(struct key_map *map);
void key_map_grow(struct key_map *map);

/* Removes the key, and returns its value or KEY_MAP_ABSENT. */
uint32_t key_map_take(struct key_map *map, uint64_t key);

static inline uint64_t key_map_mix(uint64_t key)
{
    key *= KEY_GOLDEN_RATIO;
    return (key ^ key >> 32) * KEY_GOLDEN_RATIO;
}

/* For a table of 2^bits entries in which one key may push out another: a quicker, weaker hash. */
static inline size_t key_slot(uint64_t key, unsigned bits)
{
    return key * KEY_GOLDEN_RATIO >> (64 - bits);
}

/* Programs allocate and free neighbours together, so the 16-byte-aligned addresses of one KiB share
 * a hash, and with it a page of the table. They stand far enough apart there for the groups that
 * overlap not to form long runs. */
static inline size_t key_map_home(const struct key_map *map, uint64_t key)
{
    const uint64_t place_bits = 0x3f0;
    const size_t spacing = 5;
    size_t group = key_map_mix(key & ~place_bits) >> map->shift;
    return (group + (key & place_bits) / 16 * spacing) & map->mask;
}

/* Starts to load the key's entry, and the cache line after it, into which its run often reaches.
 * Unless it is inlined first, gcc takes this for a function without effect and drops the call. */
static inline __attribute__((always_inline)) void key_map_prefetch(const struct key_map *map,
                                                                   uint64_t key)
{
    if (!map->entries)
        return;
    const size_t entries_in_half_a_line = 3;
    size_t home = key_map_home(map, key);
    __builtin_prefetch(&map->entries[home]);
    __builtin_prefetch(&map->entries[(home + entries_in_half_a_line) & map->mask]);
}

/* The key's entry, or the empty one where it belongs. */
static inline struct key_map_entry *key_map_probe(const struct key_map *map, uint64_t key)
{
    size_t index = key_map_home(map, key);
    while (map->entries[index].stored && map->entries[index].key != key)
        index = (index + 1) & map->mask;
    return &map->entries[index];
}

static inline uint32_t key_map_get(const struct key_map *map, uint64_t key)
{
    return map->entries ? key_map_probe(map, key)->stored - 1 : KEY_MAP_ABSENT;
}

/* Returns the value that it replaces, or KEY_MAP_ABSENT. */
static inline uint32_t key_map_put(struct key_map *map, uint64_t key, uint32_t value)
{
    if (map->count >= map->mask / 2)
        key_map_grow(map);
    struct key_map_entry *entry = key_map_probe(map, key);
    uint32_t before = entry->stored - 1;
    map->count += !entry->stored;
    *entry = (struct key_map_entry){key, value + 1};
    return before;
}
