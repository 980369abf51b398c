#include "libtrace/follow/intake.h"

#include "libtrace/spool/clock.h"
#include "libtrace/spool/journal_piece.h"
#include "support/arithmetic.h"
#include "support/memory.h"

#include <stdlib.h>
#include <sys/param.h>

enum {
    /* Some 50 ms of work and 16 MiB of spool, beside which a commit costs nothing. */
    CALLS_BETWEEN_COMMITS = 1 << 20,
    /* Bounds the pause for thinning one piece. */
    PIECE_RECORDS = 1 << 21,
    /* The merge asks only about calls whose stamps nearly tie, and so mostly about fresh blocks. */
    RECENT_BITS = 13,
};

struct intake {
    struct piece_writer writer;
    uint64_t time;
    bool holds_first_half;
    struct journal_record first_half;
    uint64_t
        recent[1 << RECENT_BITS]; /* by a hash: the address last allocated, until it is freed */
};

struct horizon horizon_now(void)
{
    return (struct horizon){
        .time = clock_nanoseconds(CLOCK_REALTIME),
        .stamps = {[SPOOL_CLOCK_MONOTONIC] = spool_clock_read(SPOOL_CLOCK_MONOTONIC),
                   [SPOOL_CLOCK_COUNTER] = spool_clock_read(SPOOL_CLOCK_COUNTER)},
    };
}

static size_t recent_index(uint64_t address)
{
    return key_slot(address, RECENT_BITS);
}

static bool is_live(const void *context, uint64_t address)
{
    return ((const struct intake *)context)->recent[recent_index(address)] == address;
}

static void note_addresses(struct intake *intake, const struct trace_call *call)
{
    bool releases = call->kind == CALL_FREE || call->kind == CALL_REALLOC_BEGIN;
    if (call->address)
        intake->recent[recent_index(call->address)] = call->address;
    else if (releases && is_live(intake, call->old_address))
        intake->recent[recent_index(call->old_address)] = 0;
}

static bool add_held_half(struct intake *intake, struct error *error)
{
    bool was_held = intake->holds_first_half;
    intake->holds_first_half = false;
    return !was_held || piece_writer_add(&intake->writer, &intake->first_half, error);
}

static bool add_call(void *context, const struct trace_call *call, uint64_t position,
                     struct error *error)
{
    struct intake *intake = context;
    struct journal_piece *piece = intake->writer.piece;
    note_addresses(intake, call);
    bool is_second_half = call->kind == CALL_REALLOC && call->old_address;
    if (intake->holds_first_half && is_second_half &&
        intake->first_half.call.thread == call->thread)
        is_second_half = false; /* the halves adjoin, so one record stands for both */
    else if (!add_held_half(intake, error))
        return false;
    intake->holds_first_half = call->kind == CALL_REALLOC_BEGIN;
    struct journal_record *record =
        intake->holds_first_half ? &intake->first_half : piece_writer_place(&intake->writer);
    *record = (struct journal_record){*call, position, piece->events, is_second_half};
    record->call.time = intake->time = MAX(intake->time, call->time);
    piece->events += call_is_event(call);
    return intake->holds_first_half || piece_writer_advance(&intake->writer, error);
}

/* A realloc that a fork falls into stays in two halves, as one record lies on only one side. */
static bool add_fork(void *context, struct spool_fork *fork, uint64_t thread, struct error *error)
{
    (void)fork;
    (void)thread;
    return add_held_half(context, error);
}

static struct journal_piece *choose_piece(const struct intake_job *job)
{
    struct journal *journal = job->journal;
    uint64_t time = journal_last_time(journal);
    if (journal->piece_count > journal->past_pieces) {
        struct journal_piece *last = &journal->pieces[journal->piece_count - 1];
        if (last->records == 0 ||
            (last->records < PIECE_RECORDS && last->bytes < job->piece_bytes &&
             job->entry->time_base + last->first_time >= job->piece_start))
            return last;
    }
    journal->pieces = xgrow(journal->pieces, &journal->piece_capacity, journal->piece_count + 1,
                            sizeof *journal->pieces);
    journal->pieces[journal->piece_count] = (struct journal_piece){
        .number = ++journal->last_number, .first_time = time, .last_time = time};
    return &journal->pieces[journal->piece_count++];
}

static enum merge_end merge_into_piece(const struct intake_job *job, struct spool_reader *reader,
                                       struct error *error)
{
    struct journal_piece *piece = choose_piece(job);
    struct intake *intake = xcalloc(1, sizeof *intake);
    intake->time = piece->last_time;
    struct merge_job merge = {
        .reader = reader,
        .state = &job->journal->merge,
        .stacks = job->stacks,
        .forks = job->entry->children,
        .fork_count = job->entry->child_count,
        .sink = {.add = add_call, .is_live = is_live, .fork = add_fork, .context = intake},
        .most_calls = CALLS_BETWEEN_COMMITS,
    };
    enum merge_end end = MERGE_FAILED;
    if (piece_writer_open(&intake->writer, job->journal, piece, error)) {
        end = pack_merge(&merge, error);
        bool is_good = end != MERGE_FAILED && add_held_half(intake, error);
        if (!piece_writer_close(&intake->writer, is_good, error))
            end = MERGE_FAILED;
    }
    piece->last_time = intake->time;
    free(intake);
    return end;
}

static enum merge_end take_from(const struct intake_job *job, struct spool_reader *reader,
                                struct error *error)
{
    const struct spool_header *header = &reader->header;
    struct journal *journal = job->journal;
    /* An end counts once a look has found it, so that the last commit has its time. */
    reader->will_resume = job->entry->is_running;
    if (reader->will_resume) {
        reader->last_stamp = saturating_subtract(
            job->horizon.stamps[header->clock == SPOOL_CLOCK_COUNTER], header->stamp_base);
        reader->last_time = saturating_subtract(job->horizon.time, header->time_base);
    }
    enum merge_end end = merge_into_piece(job, reader, error);
    if (end == MERGE_FAILED || !journal_add_stacks(journal, job->stacks, error))
        return MERGE_FAILED;
    if (end == MERGE_AT_CUT)
        journal->complete_until =
            reader->will_resume ? MAX(journal->complete_until, job->horizon.time) : UINT64_MAX;
    journal->is_damaged |= reader->is_damaged;
    free(journal->spent);
    journal->spent = reader->spent;
    journal->spent_count = reader->is_damaged ? 0 : reader->spent_count;
    reader->spent = NULL;
    return journal_commit(journal, error) ? end : MERGE_FAILED;
}

enum merge_end intake_run(const struct intake_job *job, struct error *error)
{
    struct spool_reader reader;
    enum spool_opening opening = spool_reader_open(&reader, job->entry->path, error);
    if (opening == SPOOL_UNBORN)
        error_format(error, "%s has lost its header", job->entry->path);
    enum merge_end end = opening == SPOOL_OPENED ? take_from(job, &reader, error) : MERGE_FAILED;
    spool_reader_close(&reader);
    return end;
}
