/* What the sieve and the weighing of a whole past agree on. */
#pragma once

#include "libtrace/spool/journal_block.h"
#include "libtrace/spool/pack_merge.h"

/* Its life, in calls, times its pages. */
static inline uint64_t block_weight(uint64_t size, uint64_t life)
{
    const uint64_t page_bytes = 4096;
    uint64_t weight;
    return __builtin_mul_overflow(life, size / page_bytes + 1, &weight) ? UINT64_MAX : weight;
}

/* An image's forks, by progress, that a reading has not passed yet. */
struct forks_ahead {
    struct spool_fork **next;
    size_t count;
};

/* True if one lies just before this record. A child inherited all that is live there. */
static inline bool forks_pass(struct forks_ahead *forks, const struct journal_record *record)
{
    size_t before = forks->count;
    for (; forks->count &&
           record->position > spool_fork_cut(*forks->next, record->call.thread >> LANE_SHIFT);
         forks->count--)
        forks->next++;
    return forks->count != before;
}

/* A realloc ends one block and begins another, and becomes a free or a malloc if only one of them
 * stays. False if nothing is left of the record. */
static inline bool record_trim(struct journal_record *record, bool keeps_release, bool keeps_birth)
{
    struct trace_call *call = &record->call;
    if (!keeps_release && !keeps_birth)
        return false;
    if (call->kind != CALL_REALLOC || !call->address || !call->old_address)
        return true;
    if (!keeps_birth) {
        *call = (struct trace_call){.kind = CALL_FREE,
                                    .time = call->time,
                                    .thread = call->thread,
                                    .old_address = call->old_address,
                                    .unused_kib = call->unused_kib};
    } else if (!keeps_release) {
        call->kind = CALL_MALLOC;
        call->old_address = call->unused_kib = 0;
        record->is_second_half = false;
    }
    return true;
}
