#include "libtrace/format/slot_set.h"

#include "support/memory.h"

#include <stdlib.h>

void slot_set_free(struct slot_set *set)
{
    for (int level = 0; level < SLOT_SET_LEVELS; level++)
        free(set->holes[level]);
    *set = (struct slot_set){0};
}

uint32_t slot_set_extend(struct slot_set *set)
{
    if (set->extent % 64 == 0) {
        size_t word = set->extent / 64;
        for (int level = 0; level < SLOT_SET_LEVELS; level++, word /= 64)
            set->holes[level] =
                xgrow(set->holes[level], &set->capacity[level], word + 1, sizeof(uint64_t));
    }
    return set->extent++;
}

uint32_t slot_set_find_first_word(const struct slot_set *set)
{
    uint32_t word = 0;
    for (int level = SLOT_SET_LEVELS - 1; level > 0; level--)
        word = word * 64 + (uint32_t)__builtin_ctzll(set->holes[level][word]);
    return word;
}

void slot_set_word_opened(struct slot_set *set, uint32_t word)
{
    for (int level = 1; level < SLOT_SET_LEVELS; level++, word /= 64) {
        uint64_t before = set->holes[level][word / 64];
        set->holes[level][word / 64] = before | UINT64_C(1) << word % 64;
        if (before)
            break;
    }
}

void slot_set_word_filled(struct slot_set *set, uint32_t word)
{
    for (int level = 1; level < SLOT_SET_LEVELS; level++, word /= 64) {
        set->holes[level][word / 64] &= ~(UINT64_C(1) << word % 64);
        if (set->holes[level][word / 64])
            break;
    }
}
