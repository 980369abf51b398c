#include "libtrace/follow/thinning.h"

#include "libtrace/follow/sieve.h"
#include "libtrace/follow/weighing.h"
#include "support/memory.h"

#include <stdlib.h>
#include <string.h>
#include <sys/param.h>

/* Some pieces in a row, and the one that takes their place. */
struct replacement {
    struct journal_piece *old;
    size_t first, count;
    struct journal_piece piece;
    uint64_t kept_events;
};

static struct replacement plan_replacement(struct journal *journal, size_t first, size_t count)
{
    struct journal_piece *old = xcalloc(count, sizeof *old);
    memcpy(old, &journal->pieces[first], count * sizeof *old);
    struct journal_piece piece = {.number = ++journal->last_number,
                                  .first_time = old[0].first_time,
                                  .last_time = old[count - 1].last_time};
    for (size_t i = 0; i < count; i++)
        piece.events += old[i].events;
    return (struct replacement){old, first, count, piece, 0};
}

static void replace(struct journal *journal, const struct replacement *replacement)
{
    struct journal_piece *place = &journal->pieces[replacement->first];
    *place = replacement->piece;
    place->dropped = place->events - replacement->kept_events;
    journal->piece_count -= replacement->count - 1;
    memmove(place + 1, place + replacement->count,
            (journal->piece_count - replacement->first - 1) * sizeof *place);
}

/* Removes the side that no index names. */
static void clear_away(const struct journal *journal, struct replacement *replacement,
                       bool is_committed)
{
    for (size_t i = 0; is_committed && i < replacement->count; i++)
        journal_remove_piece(journal, replacement->old[i].number);
    if (!is_committed)
        journal_remove_piece(journal, replacement->piece.number);
    free(replacement->old);
}

bool thin_next_piece(struct journal *journal, const struct spool_entry *entry, uint64_t time,
                     struct error *error)
{
    struct replacement replacement = plan_replacement(journal, journal->past_pieces, 1);
    struct forks_ahead forks = {entry->children, entry->child_count};
    struct piece_writer writer;
    bool done = piece_writer_open(&writer, journal, &replacement.piece, error) &&
                piece_writer_close(&writer,
                                   sieve_piece(journal, replacement.old, forks, time, &writer,
                                               &replacement.kept_events, error),
                                   error);
    if (done) {
        replace(journal, &replacement);
        journal->past_pieces += replacement.piece.last_time < time;
        done = journal_commit(journal, error);
    }
    clear_away(journal, &replacement, done);
    return done;
}

struct past_pass {
    struct journal files; /* only its folder and name */
    struct replacement replacement;
    struct forks_ahead forks; /* a copy */
    bool is_forked;
    enum thinning_depth depth;
    uint64_t needed_before;

    struct worth *worths;
    size_t next; /* record */
    unsigned least_worth;
    struct key_map threads; /* that have a record which stays, and have not ended */
    struct piece_writer writer;
    uint64_t needed_records;

    bool is_done;
    struct error error;
};

static struct spool_fork *copy_fork(const struct spool_fork *fork)
{
    struct spool_fork *copy = xcalloc(1, sizeof *copy);
    copy->lane_count = fork->lane_count;
    copy->cut = xcalloc(fork->lane_count, sizeof *fork->cut);
    memcpy(copy->cut, fork->cut, fork->lane_count * sizeof *fork->cut);
    return copy;
}

struct past_pass *past_pass_begin(struct journal *journal, const struct spool_entry *entry,
                                  enum thinning_depth depth)
{
    struct past_pass *pass = xcalloc(1, sizeof *pass);
    pass->files.folder = journal->folder;
    memcpy(pass->files.name, journal->name, sizeof journal->name);
    pass->replacement = plan_replacement(journal, 0, journal->past_pieces);
    pass->forks = (struct forks_ahead){xcalloc(entry->child_count, sizeof(struct spool_fork *)),
                                       entry->child_count};
    for (size_t i = 0; i < entry->child_count; i++)
        pass->forks.next[i] = copy_fork(entry->children[i]);
    pass->is_forked = entry->is_forked;
    pass->depth = depth;
    pass->needed_before = journal->needed_records;
    return pass;
}

/* A quarter stays, and beyond that what the high-water marks need, up to a half. Blocks that are
 * new since the last pass count as spare, as they did for the budget: a heap that has only grown
 * loses nothing. */
static unsigned least_worth_for_hard_pass(const struct past_pass *pass, size_t count)
{
    const struct worth *worths = pass->worths;
    uint64_t records[NEEDED + 1] = {0};
    for (size_t i = 0; i < count; i++)
        records[MAX(worths[i].of_birth, worths[i].of_release)]++;
    uint64_t spare = count - MIN(records[NEEDED], pass->needed_before);
    uint64_t most = spare / 4;
    for (unsigned worth = AT_CLASS_PEAK; worth < NEEDED; worth++)
        most = MIN(most + records[worth], spare / 2);
    unsigned least = WORTHLESS + 1;
    for (uint64_t kept = count - records[NEEDED] - records[WORTHLESS]; kept > most; least++)
        kept -= records[least];
    return least;
}

/* False for the end of a thread of which nothing else stays. */
static bool note_thread(struct past_pass *pass, const struct trace_call *call)
{
    if (call->kind == CALL_THREAD_END)
        return key_map_take(&pass->threads, call->thread) != KEY_MAP_ABSENT;
    key_map_put(&pass->threads, call->thread, 0);
    return true;
}

static bool copy(void *context, struct journal_record *records, size_t count, struct error *error)
{
    struct past_pass *pass = context;
    for (struct journal_record *record = records; record < records + count; record++) {
        struct worth worth = pass->worths[pass->next++];
        if (!record_trim(record, worth.of_release >= pass->least_worth,
                         worth.of_birth >= pass->least_worth) ||
            !note_thread(pass, &record->call))
            continue;
        pass->replacement.kept_events += call_is_event(&record->call);
        pass->needed_records += MAX(worth.of_birth, worth.of_release) == NEEDED;
        if (!piece_writer_add(&pass->writer, record, error))
            return false;
    }
    return true;
}

void past_pass_run(struct past_pass *pass)
{
    struct replacement *replacement = &pass->replacement;
    struct error *error = &pass->error;
    struct weighing_job job = {&pass->files,       replacement->old,
                               replacement->count, replacement->piece.events,
                               pass->forks,        pass->is_forked};
    size_t records;
    pass->worths = weigh_past(&job, &records, error);
    if (!pass->worths)
        return;
    pass->least_worth = pass->depth == THIN_HARD         ? least_worth_for_hard_pass(pass, records)
                        : pass->depth == THIN_NO_FURTHER ? WORTHLESS + 1
                                                         : NEEDED;
    pass->is_done = piece_writer_open(&pass->writer, &pass->files, &replacement->piece, error) &&
                    piece_writer_close(&pass->writer,
                                       journal_read(&pass->files, replacement->old,
                                                    replacement->count, copy, pass, error),
                                       error);
    key_map_free(&pass->threads);
    free(pass->worths);
}

bool past_pass_end(struct past_pass *pass, struct journal *journal, struct error *error)
{
    struct replacement *replacement = &pass->replacement;
    bool done = pass->is_done || fail_with(error, "%s", pass->error.message);
    bool is_committed = false;
    if (done && journal->past_pieces >= replacement->count) {
        replace(journal, replacement);
        journal->past_pieces -= replacement->count - 1;
        journal->needed_records = pass->needed_records;
        is_committed = done = journal_commit(journal, error);
    }
    clear_away(&pass->files, replacement, is_committed);
    for (size_t i = 0; i < pass->forks.count; i++) {
        free(pass->forks.next[i]->cut);
        free(pass->forks.next[i]);
    }
    free(pass->forks.next);
    free(pass);
    return done;
}
