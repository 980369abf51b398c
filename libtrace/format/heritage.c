#include "libtrace/format/heritage.h"

#include "support/memory.h"

#include <stdlib.h>

/* Fork number N, from 1, sees a block if born < N <= died. */
struct living_block {
    uint64_t size;
    uint32_t born;
} __attribute__((packed, aligned(4)));

/* One address may have a block for each fork. They form a list, newest first, whose `skip` links
 * span 1, 1, 3, 1, 1, 3, 7... entries, so that a search takes logarithmic time. Entry 0 ends it. */
struct past_block {
    uint64_t size;
    uint32_t slot, born, died;
    uint32_t older, skip, depth;
};

struct heritage *heritage_create(void)
{
    struct heritage *heritage = xcalloc(1, sizeof *heritage);
    heritage->references = 1;
    heritage->past = xgrow(NULL, &heritage->past_capacity, 1, sizeof *heritage->past);
    heritage->past_count = 1;
    return heritage;
}

void heritage_release(struct heritage *heritage)
{
    while (heritage && --heritage->references == 0) {
        struct heritage *parent = heritage->parent;
        key_map_free(&heritage->slots);
        key_map_free(&heritage->disowned);
        key_map_free(&heritage->newest_past);
        free(heritage->living);
        free(heritage->past);
        free(heritage);
        heritage = parent;
    }
}

uint32_t heritage_fork(struct heritage *heritage)
{
    heritage->references++;
    return ++heritage->forks;
}

void heritage_note_birth(struct heritage *heritage, uint32_t slot, uint64_t size)
{
    if (slot >= heritage->living_capacity)
        heritage->living = xgrow(heritage->living, &heritage->living_capacity, (size_t)slot + 1,
                                 sizeof *heritage->living);
    heritage->living[slot] = (struct living_block){size, heritage->forks};
}

void heritage_note_return(struct heritage *heritage, uint32_t slot)
{
    heritage->living[slot].born = heritage->forks;
}

static uint32_t newest_past(const struct heritage *heritage, uint64_t address)
{
    uint32_t index = key_map_get(&heritage->newest_past, address);
    return index == KEY_MAP_ABSENT ? 0 : index;
}

void heritage_note_departure(struct heritage *heritage, uint64_t address, uint32_t slot)
{
    struct living_block block = heritage->living[slot];
    if (block.born == heritage->forks || heritage->past_count == KEY_MAP_ABSENT)
        return;
    heritage->past = xgrow(heritage->past, &heritage->past_capacity, heritage->past_count + 1,
                           sizeof *heritage->past);
    struct past_block *past = heritage->past;
    uint32_t older = newest_past(heritage, address);
    uint32_t first = past[older].skip;
    uint32_t second = past[first].skip;
    bool spans_match =
        past[older].depth - past[first].depth == past[first].depth - past[second].depth;
    past[heritage->past_count] = (struct past_block){
        .size = block.size,
        .slot = slot,
        .born = block.born,
        .died = heritage->forks,
        .older = older,
        .skip = spans_match ? second : older,
        .depth = past[older].depth + 1,
    };
    key_map_put(&heritage->newest_past, address, (uint32_t)heritage->past_count++);
}

static bool find_own(const struct heritage *heritage, uint32_t fork, uint64_t address,
                     struct inherited_block *block)
{
    uint32_t slot = key_map_get(&heritage->slots, address);
    if (slot != KEY_MAP_ABSENT && heritage->living[slot].born < fork) {
        *block = (struct inherited_block){.size = heritage->living[slot].size, .slot = slot};
        return true;
    }
    const struct past_block *past = heritage->past;
    const struct past_block *entry = &past[newest_past(heritage, address)];
    while (entry->born >= fork)
        entry = &past[past[entry->skip].born >= fork ? entry->skip : entry->older];
    *block = (struct inherited_block){.size = entry->size, .slot = entry->slot};
    return entry->died >= fork;
}

struct inherited_block heritage_find(const struct heritage *heritage, uint64_t address)
{
    for (unsigned generation = 1; heritage->parent && generation <= UINT8_MAX; generation++) {
        uint32_t fork = heritage->parent_fork;
        heritage = heritage->parent;
        struct inherited_block block;
        if (find_own(heritage, fork, address, &block)) {
            block.generation = (uint8_t)generation;
            return block;
        }
        if (key_map_get(&heritage->disowned, address) < fork)
            break;
    }
    return (struct inherited_block){0};
}

bool heritage_holds(const struct heritage *heritage, uint64_t address)
{
    return heritage_find(heritage, address).generation &&
           key_map_get(&heritage->disowned, address) == KEY_MAP_ABSENT;
}

bool heritage_disown(struct heritage *heritage, uint64_t address)
{
    if (!heritage_holds(heritage, address))
        return false;
    key_map_put(&heritage->disowned, address, heritage->forks);
    return true;
}

void heritage_reclaim(struct heritage *heritage, uint64_t address)
{
    key_map_take(&heritage->disowned, address);
}
