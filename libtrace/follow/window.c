#include "libtrace/follow/window.h"

#include "libtrace/follow/thinning.h"
#include "libtrace/spool/clock.h"
#include "support/memory.h"

#include <stdlib.h>
#include <sys/param.h>

enum {
    /* Shares of the size limit. The rest is for calls that wait in the spool, and for a past while
     * it is rewritten. */
    WINDOW_SHARE = 2,
    PAST_SHARE = 8,
    PIECE_SHARE = 32,
    /* Beyond those of live blocks. Every replay builds the past again. */
    MOST_SPARE_RECORDS = 1 << 23,
    MOST_PAST_PIECES = 64,
    /* A pass over fewer takes about as long as one intake. */
    LEAST_RECORDS_FOR_THREAD = 1 << 19,
    /* A forked child shows itself at its first call. Until then its parent's blocks must stay. */
    CHILD_PATIENCE_NS = 1000000000,
};

uint64_t window_piece_bytes(const struct window_rules *rules)
{
    return rules->max_bytes ? rules->max_bytes / PIECE_SHARE : UINT64_MAX;
}

static bool reaches(const struct followed *image, uint64_t start)
{
    return image->entry->is_running || !image->is_loaded || image->has_more ||
           followed_end(image) >= start;
}

/* What would stay of a window that began at `start`. */
static uint64_t window_bytes(const struct store *store, uint64_t start)
{
    uint64_t bytes = 0;
    for (size_t i = 0; i < store->listing.entry_count; i++) {
        const struct followed *image = &store->images[i];
        const struct journal *journal = &image->journal;
        if (!image->entry->is_running && !image->has_more && followed_end(image) >= start)
            bytes += image->entry->bytes;
        for (size_t piece = journal->past_pieces; piece < journal->piece_count; piece++) {
            if (image->entry->time_base + journal->pieces[piece].last_time >= start)
                bytes += journal->pieces[piece].bytes;
        }
    }
    return bytes;
}

static bool move_start(struct store *store, const struct window_rules *rules, uint64_t end)
{
    uint64_t start = store->folder.window_start;
    if (rules->length && end > rules->length)
        start = MAX(start, end - rules->length);
    uint64_t room = rules->max_bytes / WINDOW_SHARE;
    if (room && window_bytes(store, start) > room) {
        store_warn(store, "the window does not fit into half of --max-size, and is made shorter");
        start = MAX(start, store->listing.window_start);
        while (start + 8 < end && window_bytes(store, start) > room)
            start += (end - start) / 8;
    }
    struct error error;
    if (start == store->folder.window_start ||
        journal_folder_move_window(&store->folder, start, &error))
        return true;
    store_warn(store, error.message);
    return false;
}

/* An ancestor stays for as long as a descendant does. Children come later in the listing. */
static void forget_ended(struct store *store, uint64_t found_before)
{
    size_t count = store->listing.entry_count;
    bool *is_kept = xcalloc(count + 1, sizeof *is_kept);
    bool has_window = false;
    for (size_t i = count; i-- > 0;) {
        const struct followed *image = &store->images[i];
        bool is_in_window = reaches(image, store->folder.window_start);
        has_window |= is_in_window;
        is_kept[i] |= is_in_window || image->found_ended > found_before || image->has_pass;
        if (is_kept[i] && image->entry->parent)
            is_kept[image->entry->parent - store->listing.entries] = true;
    }
    for (size_t i = count; has_window && i-- > 0;) {
        if (!is_kept[i])
            store_remove(&store->images[i]);
    }
    free(is_kept);
}

/* Pieces that end before `time`, and with `is_exact` a part of the next. The last may still grow.
 */
static bool thin_pieces(struct followed *image, uint64_t time, bool closes_last, bool is_exact,
                        struct error *error)
{
    struct journal *journal = &image->journal;
    time = time > image->entry->time_base ? time - image->entry->time_base : 0;
    while (journal->past_pieces + !closes_last < journal->piece_count) {
        const struct journal_piece *piece = &journal->pieces[journal->past_pieces];
        bool is_past = piece->last_time < time;
        if (!is_past && !(is_exact && piece->first_time < time))
            break;
        if (!thin_next_piece(journal, image->entry, time, error))
            return false;
        if (!is_past)
            break;
    }
    return true;
}

static uint64_t past_records(const struct journal *journal)
{
    uint64_t records = 0;
    for (size_t piece = 0; piece < journal->past_pieces; piece++)
        records += journal->pieces[piece].records;
    return records;
}

static void run_pass(void *pass)
{
    past_pass_run(pass);
}

void window_rest(struct window *window)
{
    if (!window->pass)
        return;
    side_thread_wait(&window->side);
    struct store *store = window->store;
    struct followed gone = {0}; /* someone else may have removed its file */
    struct followed *image = &gone;
    for (size_t i = 0; i < store->listing.entry_count; i++) {
        if (store->images[i].has_pass)
            image = &store->images[i];
    }
    image->has_pass = false;
    struct error error;
    if (!past_pass_end(window->pass, &image->journal, &error))
        store_give_up_on(store, image, &error);
    window->pass = NULL;
}

static void thin_past(struct window *window, struct followed *image, enum thinning_depth depth,
                      bool is_exact)
{
    struct journal *journal = &image->journal;
    struct error error;
    window->pass = past_pass_begin(journal, image->entry, depth);
    image->has_pass = true;
    if (!is_exact && past_records(journal) >= LEAST_RECORDS_FOR_THREAD &&
        journal_commit(journal, &error)) {
        side_thread_start(&window->side, run_pass, window->pass);
        return;
    }
    past_pass_run(window->pass);
    window_rest(window);
}

struct past_size {
    uint64_t bytes, spare_records;
    struct followed *fullest; /* of spare records */
    uint64_t its_spare_records;
};

static struct past_size measure_pasts(const struct store *store)
{
    struct past_size size = {0};
    for (size_t i = 0; i < store->listing.entry_count; i++) {
        const struct journal *journal = &store->images[i].journal;
        for (size_t piece = 0; piece < journal->past_pieces; piece++)
            size.bytes += journal->pieces[piece].bytes;
        uint64_t records = past_records(journal);
        uint64_t spare = records - MIN(records, journal->needed_records);
        size.spare_records += spare;
        /* A pass reads the live blocks too, and must be worth that. */
        if (spare > size.its_spare_records && spare > journal->needed_records / 4) {
            size.fullest = &store->images[i];
            size.its_spare_records = spare;
        }
    }
    return size;
}

/* False if there is no more to do. */
static bool thin_fullest_past(struct window *window, bool is_exact)
{
    struct store *store = window->store;
    const struct window_rules *rules = &window->rules;
    struct past_size size = measure_pasts(store);
    bool is_too_large = rules->max_bytes && size.bytes > rules->max_bytes / PAST_SHARE;
    if (!is_too_large && size.spare_records <= MOST_SPARE_RECORDS)
        return false;
    if (!size.fullest) {
        if (is_too_large)
            store_warn(store, "the past is about down to the live blocks, and still takes more "
                              "than an eighth of --max-size");
        return false;
    }
    struct journal *journal = &size.fullest->journal;
    bool is_last_step = is_too_large && size.its_spare_records < journal->needed_records / 2;
    thin_past(window, size.fullest, is_last_step ? THIN_TO_LIVE_BLOCKS : THIN_HARD, is_exact);
    return true;
}

void window_tend(struct window *window, uint64_t end, bool is_exact)
{
    struct store *store = window->store;
    if (is_exact || !side_thread_is_busy(&window->side))
        window_rest(window);
    if (!move_start(store, &window->rules, end) || !store->folder.window_start)
        return;
    uint64_t settled = clock_nanoseconds(CLOCK_REALTIME) - (is_exact ? 0 : CHILD_PATIENCE_NS);
    uint64_t start = store->folder.window_start;
    forget_ended(store, settled);
    for (size_t i = 0; i < store->listing.entry_count; i++) {
        struct followed *image = &store->images[i];
        struct error error;
        if (!thin_pieces(image, MIN(start, settled), is_exact || start < end, is_exact, &error))
            store_give_up_on(store, image, &error);
    }
    while (!window->pass && thin_fullest_past(window, is_exact))
        continue;
    for (size_t i = 0; i < store->listing.entry_count && !window->pass; i++) {
        if (store->images[i].journal.past_pieces > MOST_PAST_PIECES)
            thin_past(window, &store->images[i], THIN_NO_FURTHER, is_exact);
    }
}
