#include "replayer/worker/shadow.h"

#include "replayer/worker/worker.h"

#include <sched.h>
#include <sys/mman.h>

enum {
    ADDRESS_BITS = 48, /* what lies above is a tag */
    REGION_BITS = 27,  /* makes the table and a region's bitmap 16 MiB each, mostly untouched */
    WORD_BITS = 64,
    REGION_WORDS = (1 << REGION_BITS) / WORD_BITS,
    REGIONS = 1 << (ADDRESS_BITS - REGION_BITS),
};

/* Every access here is sequentially consistent: this pass is not timed. */
typedef _Atomic uint64_t shadow_word;
static shadow_word *_Atomic *regions;
static atomic_uint moves_under_way;

void shadow_init(void)
{
    regions = map_on_demand(REGIONS, sizeof *regions);
}

static shadow_word *word_of(uintptr_t address)
{
    shadow_word *_Atomic *region = &regions[(address >> REGION_BITS) % REGIONS];
    shadow_word *words = atomic_load(region);
    if (!words) {
        shadow_word *fresh = map_on_demand(REGION_WORDS, sizeof *fresh);
        if (atomic_compare_exchange_strong(region, &words, fresh))
            words = fresh;
        else
            munmap(fresh, REGION_WORDS * sizeof *fresh);
    }
    return &words[address / WORD_BITS % REGION_WORDS];
}

static uintptr_t next_word(uintptr_t address)
{
    return (address | (WORD_BITS - 1)) + 1;
}

/* The bits of the range that lie in the word of its start. */
static uint64_t mask_of(uintptr_t start, uintptr_t end)
{
    uint64_t mask = UINT64_MAX << start % WORD_BITS;
    return end < next_word(start) ? mask & ~(UINT64_MAX << end % WORD_BITS) : mask;
}

/* Returns the bits that others hold, or 0 once the mask is claimed. */
static uint64_t claim_word(shadow_word *word, uint64_t mask)
{
    for (;;) {
        /* Read first: if no move is under way now, the word shows all earlier ones released. */
        bool settled = atomic_load(&moves_under_way) == 0;
        uint64_t bits = atomic_load(word);
        if (!(bits & mask)) {
            if (atomic_compare_exchange_weak(word, &bits, bits | mask))
                return 0;
        } else if (settled) {
            return bits & mask;
        } else {
            sched_yield();
        }
    }
}

bool shadow_claim(uintptr_t start, uintptr_t end, uintptr_t *clash)
{
    for (; start < end; start = next_word(start)) {
        uint64_t taken = claim_word(word_of(start), mask_of(start, end));
        if (taken) {
            *clash = start - start % WORD_BITS + (uintptr_t)__builtin_ctzll(taken);
            return false;
        }
    }
    return true;
}

void shadow_release(uintptr_t start, uintptr_t end)
{
    for (; start < end; start = next_word(start))
        atomic_fetch_and(word_of(start), ~mask_of(start, end));
}

void shadow_begin_move(void)
{
    atomic_fetch_add(&moves_under_way, 1);
}

void shadow_end_move(void)
{
    atomic_fetch_sub(&moves_under_way, 1);
}
