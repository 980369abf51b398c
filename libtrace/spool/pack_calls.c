#include "libtrace/spool/pack_calls.h"

#include "libtrace/spool/journal_piece.h"
#include "support/memory.h"

#include <stdlib.h>

enum {
    CALLS_BETWEEN_TICKS = 1 << 18
};

struct feed {
    const struct calls_job *job;
    struct trace_builder *builder;
    uint64_t calls, journal_bytes;
    uint64_t last_time;
    bool is_cut;
    size_t next_fork;
    uint64_t *threads; /* by lane, the latest in the journal */
    size_t thread_capacity;
};

static bool add_call(void *context, const struct trace_call *call, uint64_t position,
                     struct error *error)
{
    (void)position;
    struct feed *feed = context;
    const struct calls_job *job = feed->job;
    if (++feed->calls % CALLS_BETWEEN_TICKS == 0)
        job->tick(job->context, feed->journal_bytes + job->reader->bytes_read);
    reach_add(job->reach, call->address, call->size);
    return trace_builder_add(feed->builder, call, error);
}

static bool is_live(const void *context, uint64_t address)
{
    return trace_builder_is_live(((const struct feed *)context)->builder, address);
}

static bool add_fork(void *context, struct spool_fork *fork, uint64_t thread, struct error *error)
{
    return trace_builder_fork(((struct feed *)context)->builder, thread, &fork->point, error);
}

/* A fork comes before the first call outside its cut. That is exact if the follower knew of the cut
 * in time, or if there was one thread. NULL is the journal's end. */
static bool add_forks_before(struct feed *feed, const struct journal_record *record,
                             struct error *error)
{
    const struct spool_entry *entry = feed->job->entry;
    for (; feed->next_fork < entry->child_count; feed->next_fork++) {
        struct spool_fork *fork = entry->children[feed->next_fork];
        if (record && record->position <= spool_fork_cut(fork, record->call.thread >> LANE_SHIFT))
            break;
        bool is_known = fork->lane && fork->lane <= feed->thread_capacity;
        if (!add_fork(feed, fork, is_known ? feed->threads[fork->lane - 1] : UINT64_MAX, error))
            return false;
    }
    return true;
}

static bool add_record(struct feed *feed, const struct journal_record *record, struct error *error)
{
    const struct trace_call *call = &record->call;
    if (!add_forks_before(feed, record, error))
        return false;
    size_t lane = call->thread >> LANE_SHIFT;
    if (lane >= feed->thread_capacity)
        feed->threads = xgrow(feed->threads, &feed->thread_capacity, lane + 1, sizeof(uint64_t));
    feed->threads[lane] = call->thread;
    if (call->kind == CALL_REALLOC && call->old_address && !record->is_second_half) {
        struct trace_call first_half = {.kind = CALL_REALLOC_BEGIN,
                                        .time = call->time,
                                        .thread = call->thread,
                                        .old_address = call->old_address};
        if (!trace_builder_add(feed->builder, &first_half, error))
            return false;
    }
    return add_call(feed, call, 0, error);
}

static bool add_records(void *context, struct journal_record *records, size_t count,
                        struct error *error)
{
    struct feed *feed = context;
    for (size_t i = 0; i < count; i++) {
        feed->is_cut |= records[i].call.time > feed->last_time;
        if (!feed->is_cut && !add_record(feed, &records[i], error))
            return false;
    }
    return true;
}

/* A follower knows only recent blocks, so it may have put an address's return before its release.
 */
static bool add_journal(struct feed *feed, struct error *error)
{
    const struct journal *journal = feed->job->journal;
    if (!journal_read_stacks(journal, image_writer_stacks(feed->job->image), error))
        return false;
    trace_builder_expect(feed->builder,
                         journal->merge.lane_count > 1 ? LATE_FROM_OTHER_THREADS : LATE_NEVER);
    for (size_t i = 0; i < journal->piece_count && !feed->is_cut; i++) {
        if (!journal_read(journal, &journal->pieces[i], 1, add_records, feed, error))
            return false;
        feed->journal_bytes += journal->pieces[i].bytes;
    }
    return trace_builder_flush(feed->builder, error);
}

static bool add_rest_of_file(struct feed *feed, struct error *error)
{
    const struct calls_job *job = feed->job;
    bool inherits = job->reader->header.flags & (SPOOL_FORKED | SPOOL_DELAYED);
    struct merge_job merge = {
        .reader = job->reader,
        .state = &job->journal->merge,
        .stacks = image_writer_stacks(job->image),
        .forks = job->entry->child_count ? job->entry->children + feed->next_fork : NULL,
        .fork_count = job->entry->child_count - feed->next_fork,
        .sink = {add_call, is_live, add_fork, !inherits, feed},
    };
    trace_builder_expect(feed->builder, LATE_NEVER);
    return pack_merge(&merge, error) != MERGE_FAILED;
}

bool pack_calls(const struct calls_job *job, struct error *error)
{
    struct spool_entry *entry = job->entry;
    bool is_enough = job->journal->complete_until >= job->end;
    struct feed feed = {
        .job = job,
        .builder = trace_builder_create(job->image),
        .last_time = is_enough ? job->end - entry->time_base : UINT64_MAX,
    };
    trace_builder_inherit(feed.builder, &entry->fork.point);
    if (entry->child_count)
        trace_builder_expect_forks(feed.builder);
    bool done =
        add_journal(&feed, error) &&
        (is_enough ? add_forks_before(&feed, NULL, error) : add_rest_of_file(&feed, error)) &&
        trace_builder_flush(feed.builder, error);
    trace_builder_discard(feed.builder);
    free(feed.threads);
    job->tick(job->context, feed.journal_bytes + job->reader->bytes_read);
    return done;
}
