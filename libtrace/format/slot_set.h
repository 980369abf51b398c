/* Which slots are in use. A new block takes the lowest empty slot, so a trace need not store it,
 * and blocks made together get neighbouring slots, which compress and cache well. A zeroed set is
 * empty. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* 64^5 bits cover TRACE_MAX_SLOTS. */
#define SLOT_SET_LEVELS 5

struct slot_set {
    /* Level 0 has a bit for each hole, an empty slot below `extent`. Each further level has a bit
     * for each word of the one below that is not zero. */
    uint64_t *holes[SLOT_SET_LEVELS];
    size_t capacity[SLOT_SET_LEVELS];
    uint32_t extent, hole_count;
    uint32_t first_word; /* no word of level 0 below it has a hole */
};

void slot_set_free(struct slot_set *set);

/* These keep the upper levels, which few calls touch. */
uint32_t slot_set_extend(struct slot_set *set);
uint32_t slot_set_find_first_word(const struct slot_set *set);
void slot_set_word_opened(struct slot_set *set, uint32_t word);
void slot_set_word_filled(struct slot_set *set, uint32_t word);

static inline bool slot_set_has(const struct slot_set *set, uint32_t slot)
{
    return slot < set->extent && !(set->holes[0][slot / 64] >> slot % 64 & 1);
}

/* Fewer than TRACE_MAX_SLOTS must be in use. */
static inline uint32_t slot_set_take(struct slot_set *set)
{
    if (set->hole_count == 0)
        return slot_set_extend(set);
    if (!set->holes[0][set->first_word])
        set->first_word = slot_set_find_first_word(set);
    uint64_t *word = &set->holes[0][set->first_word];
    uint32_t slot = set->first_word * 64 + (uint32_t)__builtin_ctzll(*word);
    *word &= *word - 1;
    if (!*word)
        slot_set_word_filled(set, set->first_word);
    set->hole_count--;
    return slot;
}

static inline void slot_set_release(struct slot_set *set, uint32_t slot)
{
    uint32_t word = slot / 64;
    if (!set->holes[0][word])
        slot_set_word_opened(set, word);
    set->holes[0][word] |= UINT64_C(1) << slot % 64;
    if (set->hole_count++ == 0 || word < set->first_word)
        set->first_word = word;
}
