/* A debug block, and the patterns that show a write where none should be.
 *
 *   [padding][label, ending in a canary][payload][canary][slack, or a guard page]
 *
 * A block with a guard page has only as much rear canary as its alignment leaves room for. */
#pragma once

#include "liballoc/debug/stacks.h"

enum {
    REAR_CANARY = 16
};

struct label {
    size_t size; /* as requested */
    stack_id allocated_at, freed_at;
    uint16_t alignment_bits;
    uint16_t is_guarded;
    uint32_t check; /* of the fields above and of the address */
    unsigned char canary[8];
};

_Static_assert(sizeof(struct label) == 2 * MALLOC_ALIGNMENT, "the payload stays aligned");

ALWAYS_INLINE struct label *label_of(const void *block)
{
    return (struct label *)block - 1;
}

ALWAYS_INLINE size_t label_alignment(const struct label *label)
{
    return (size_t)1 << label->alignment_bits;
}

/* How far into the tuned allocator's block the payload lies. */
ALWAYS_INLINE size_t label_lead(size_t alignment)
{
    return MAX(alignment, sizeof(struct label));
}

/* What the block takes from the tuned allocator, slack aside. */
ALWAYS_INLINE size_t label_footprint(const struct label *label)
{
    return label_lead(label_alignment(label)) + label->size + REAR_CANARY;
}

/* Writes the check and both canaries, for the fields as they now are. */
void label_seal(void *block);

bool label_is_intact(const void *block);

/* These take a block whose label is intact, and return its first changed byte, or NULL. */
const char *label_broken_canary(const void *block);
const char *label_broken_poison(const void *block);

/* Fills the payload from `offset` on. */
void label_poison(void *block, size_t offset);
