#include "libtrace/spool/reach.h"

enum {
    GRANULE_SHIFT = 16,
    REGION_GRANULES = 16,
};

void reach_extend(struct reach *reach, uint64_t address, uint64_t size)
{
    uint64_t first = address >> GRANULE_SHIFT;
    uint64_t last = (address + (size < reach->enough ? size : reach->enough)) >> GRANULE_SHIFT;
    if (first == reach->last_granule && last == first)
        return;
    reach->last_granule = first;
    while (first <= last && reach->bytes < reach->enough) {
        uint64_t region = first / REGION_GRANULES;
        uint64_t end = (region + 1) * REGION_GRANULES;
        uint64_t count = (end <= last ? end : last + 1) - first;
        uint32_t wanted = ((UINT32_C(1) << count) - 1) << first % REGION_GRANULES;
        uint32_t known = key_map_get(&reach->regions, region);
        known = known == KEY_MAP_ABSENT ? 0 : known;
        if (wanted & ~known) {
            key_map_put(&reach->regions, region, known | wanted);
            reach->bytes += (uint64_t)__builtin_popcount(wanted & ~known) << GRANULE_SHIFT;
        }
        first = end;
    }
}

void reach_free(struct reach *reach)
{
    key_map_free(&reach->regions);
}
