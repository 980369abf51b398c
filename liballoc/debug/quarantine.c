#include "liballoc/debug/quarantine.h"

#include "liballoc/base/os.h"
#include "liballoc/debug/finding.h"
#include "liballoc/debug/guard.h"
#include "liballoc/debug/registry.h"
#include "liballoc/tuned/tuned.h"

enum {
    /* No block counts for more than this part of the quarantine, so that one cannot empty it. */
    LARGEST_SHARE = 4,
    /* A block has long left the processor's caches when its turn comes. */
    PREFETCH_DISTANCE = 8,
    PREFETCH_BYTES = 1024,
    /* Filling this much takes longer than taking the lock again. */
    POISONED_UNLOCKED_FROM = 4096,
    LEAST_FOOTPRINT = sizeof(struct label) + REAR_CANARY,
    /* A full ring only lets a block go at once. */
    LEAST_RING_SLOTS = 4096
};

/* The size is kept here too, since a label may be overwritten or shut away. */
struct inmate {
    char *block;
    size_t bytes;
};

static struct {
    struct inmate *ring;
    size_t slots; /* a power of two, or 0 */
    size_t entered, left;
    size_t charged;
} quarantine;

static size_t charge_for(struct inmate inmate)
{
    return MIN(inmate.bytes, settings.quarantine / LARGEST_SHARE + 1);
}

static struct inmate *slot_for(size_t turn)
{
    return &quarantine.ring[turn & (quarantine.slots - 1)];
}

static bool has_free_slot(void)
{
    if (unlikely(!quarantine.ring)) {
        size_t slots = LEAST_RING_SLOTS;
        while (slots < settings.quarantine / LEAST_FOOTPRINT)
            slots *= 2;
        quarantine.ring = os_map(NULL, slots * sizeof(struct inmate));
        quarantine.slots = quarantine.ring ? slots : 0;
    }
    return quarantine.entered - quarantine.left < quarantine.slots;
}

void release_memory_of(void *block)
{
    const struct label *label = label_of(block);
    if (unlikely(label->is_guarded))
        guard_release(guard_pages_of(block));
    else
        tuned_free((char *)block - label_lead(label_alignment(label)));
}

/* Under the lock, which it gives up. */
static void discharge_and_leave(struct inmate inmate, const struct stack *now)
{
    struct finding finding;
    bool is_sealed = standing_of(inmate.block) == STANDING_SEALED;
    bool is_damaged =
        !is_sealed && !label_is_intact(inmate.block) && find_damage(inmate.block, true, &finding);
    set_standing(inmate.block, STANDING_NONE);
    registry_leave();
    if (unlikely(is_damaged || (!is_sealed && find_broken_pattern(inmate.block, true, &finding))))
        finding_abort(&finding, now);
    if (unlikely(is_sealed))
        guard_release((struct guarded_pages){align_down(label_of(inmate.block), os_page_size()),
                                             inmate.bytes});
    else
        release_memory_of(inmate.block);
}

ALWAYS_INLINE void prefetch(struct inmate inmate)
{
    uintptr_t start = (uintptr_t)inmate.block - sizeof(struct label);
    for (size_t offset = 0; offset < MIN(inmate.bytes, PREFETCH_BYTES); offset += CACHE_LINE)
        __builtin_prefetch((void *)(start + offset), 1);
    __builtin_prefetch((void *)(start + inmate.bytes - 1), 1);
    __builtin_prefetch(byte_map_cell(&registry, (uintptr_t)inmate.block / REGISTRY_STEP), 1);
}

/* Under the lock, which it gives up. */
static void shrink_and_leave(size_t most, const struct stack *now)
{
    while (quarantine.charged > most) {
        struct inmate oldest = *slot_for(quarantine.left);
        *slot_for(quarantine.left++) = (struct inmate){0}; /* or it would hide a later leak */
        quarantine.charged -= charge_for(oldest);
        prefetch(*slot_for(quarantine.left + PREFETCH_DISTANCE));
        bool is_last = quarantine.charged <= most;
        discharge_and_leave(oldest, now);
        if (is_last)
            return;
        registry_enter();
    }
    registry_leave();
}

/* Under the lock, but other threads need not wait for a large block. */
static void poison(void *block)
{
    if (likely(label_of(block)->size < POISONED_UNLOCKED_FROM)) {
        label_poison(block, 0);
        return;
    }
    set_standing(block, STANDING_RETIRING);
    registry_leave();
    label_poison(block, 0);
    registry_enter();
}

void quarantine_admit_and_leave(void *block, const struct stack *now)
{
    struct inmate inmate = {block, label_footprint(label_of(block))};
    bool is_sealed = false;
    if (unlikely(label_of(block)->is_guarded)) {
        struct guarded_pages pages = guard_pages_of(block);
        inmate.bytes = pages.length;
        is_sealed = guard_seal(pages);
    }
    if (likely(!is_sealed))
        poison(block);
    set_standing(block, is_sealed ? STANDING_SEALED : STANDING_POISONED);
    if (unlikely(!has_free_slot())) {
        discharge_and_leave(inmate, now);
        return;
    }
    *slot_for(quarantine.entered++) = inmate;
    quarantine.charged += charge_for(inmate);
    shrink_and_leave(settings.quarantine, now);
}

void quarantine_empty(void)
{
    registry_enter();
    shrink_and_leave(0, NULL);
}
