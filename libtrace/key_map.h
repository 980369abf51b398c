/* A hash map from any 64-bit key to a 32-bit value below KEY_MAP_ABSENT. A zeroed map is empty.
 * Packing looks up one address an event, so the look-ups are inline, and removal leaves no
 * tombstones: the table follows the keys present. */
#pragma once

#include <stddef.h>
#include <stdint.h>

#define KEY_MAP_ABSENT UINT32_MAX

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
    const uint64_t golden_ratio = UINT64_C(0x9e3779b97f4a7c15);
    key *= golden_ratio;
    return (key ^ key >> 32) * golden_ratio;
}

static inline size_t key_map_home(const struct key_map *map, uint64_t key)
{
    return key_map_mix(key) >> map->shift;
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
