#include "libtrace/follow/follower.h"

#include "libtrace/follow/saver.h"
#include "libtrace/follow/window.h"
#include "libtrace/spool/clock.h"
#include "support/memory.h"

#include <semaphore.h>
#include <stdlib.h>
#include <sys/param.h>

enum {
    PAUSE_NS = 50000000,
    /* Calls are taken late, by when a forked child has told where it forked: by one look where disk
     * space is limited, and otherwise by this much. */
    LAG_NS = 200000000,
    /* With many files, looking takes at most this part of the time. */
    PAUSE_OVER_LOOK = 10,
    /* Bridges an exec and a restart, and lets a service follow a killed process into its end. */
    PATIENCE_NS = 1000000000,
    /* A recording of less is packed in one go, which is less work in all. */
    LEAST_LED_BYTES = 32 << 20,
    LAG_WORTH_TELLING_SECONDS = 10,
};

/* Times are nanoseconds since 1970. */
struct follower {
    struct follow_options options;
    struct store store;
    struct window window;
    struct saver saver;
    sem_t bell;
    _Atomic bool should_save, should_end;
    bool has_begun;
    struct horizon horizon, next_horizon;
    uint64_t last_recording; /* when anything was last seen to record, or the follower began */
    uint64_t last_caught_up;
    uint64_t loss;      /* when one was noticed that no trace has been saved for; or 0 */
    uint64_t last_loss; /* also if a trace was saved too shortly before for another */
    uint64_t last_unasked_save;
    uint64_t end;
};

struct follower *follower_open(const struct follow_options *options, struct error *error)
{
    struct follower *follower = xcalloc(1, sizeof *follower);
    follower->options = *options;
    follower->saver = (struct saver){
        .spool = options->spool, .output = options->output, .say = options->listener->warning};
    follower->store = (struct store){.spool = options->spool,
                                     .warning = options->listener->warning,
                                     .piece_bytes = window_piece_bytes(&options->window),
                                     .tells_of_stops = !options->counts_all_bytes};
    follower->window = (struct window){.store = &follower->store, .rules = options->window};
    follower->has_begun = !options->is_led || options->window.length;
    sem_init(&follower->bell, 0, 0);
    if (store_open(&follower->store, error))
        return follower;
    follower_close(follower);
    return NULL;
}

void follower_close(struct follower *follower)
{
    if (!follower)
        return;
    store_close(&follower->store);
    sem_destroy(&follower->bell);
    free(follower);
}

bool follower_fix_window(struct follower *follower, uint64_t start, struct error *error)
{
    follower->has_begun = true;
    return journal_folder_move_window(&follower->store.folder, start, error);
}

void follower_ask_to_save(struct follower *follower)
{
    follower->should_save = true;
    sem_post(&follower->bell);
}

void follower_ask_to_end(struct follower *follower)
{
    follower->should_end = true;
    sem_post(&follower->bell);
}

static bool is_recording(const struct store *store, uint64_t now)
{
    for (size_t i = 0; i < store->listing.entry_count && now < store->listing.window_end; i++) {
        if (store->listing.entries[i].is_running && !store->listing.entries[i].stop)
            return true;
    }
    return false;
}

static uint64_t end_of_recording(const struct store *store, uint64_t now)
{
    uint64_t end = 0;
    for (size_t i = 0; i < store->listing.entry_count; i++) {
        const struct followed *image = &store->images[i];
        end = MAX(end, image->entry->is_running && !image->entry->stop ? now : followed_end(image));
    }
    return MIN(MIN(end, now), store->listing.window_end);
}

static struct horizon look(struct follower *follower)
{
    struct horizon now = horizon_now();
    struct store *store = &follower->store;
    struct error error;
    if (!store_look(store, now.time, &error))
        store_warn(store, error.message);
    if (store->listing.entry_count == 0 || is_recording(store, now.time))
        follower->last_recording = now.time;
    if (store->has_news_of_loss && follower->options.window.length) {
        follower->last_loss = now.time;
        if (!follower->loss &&
            now.time - follower->last_unasked_save > follower->options.window.length)
            follower->loss = now.time;
    }
    store->has_news_of_loss = false;
    follower->has_begun |= store->listing.bytes >= LEAST_LED_BYTES;
    return now;
}

static void return_room(const struct follower *follower, uint64_t now)
{
    if (!follower->options.counts_all_bytes || now < follower->store.folder.window_start)
        store_return_room(&follower->store);
}

/* Brings the journals up to this moment, and returns it. A window reaches back from a loss. */
static uint64_t catch_up(struct follower *follower)
{
    struct store *store = &follower->store;
    struct horizon now = look(follower);
    while (store_take_in(store, now, true))
        return_room(follower, now.time);
    uint64_t end = end_of_recording(store, now.time);
    window_tend(&follower->window, follower->loss ? MIN(follower->loss, end) : end, true);
    return now.time;
}

static struct pack_moment moment_at(const struct follower *follower, uint64_t end)
{
    return (struct pack_moment){follower->store.folder, end};
}

static void save_if_due(struct follower *follower, uint64_t now)
{
    bool has_survived_loss =
        follower->loss && now - follower->loss > PATIENCE_NS && follower->last_recording == now;
    if (side_thread_is_busy(&follower->saver.side) || !(follower->should_save || has_survived_loss))
        return;
    bool was_asked = atomic_exchange(&follower->should_save, false);
    saver_start(&follower->saver, moment_at(follower, catch_up(follower)), was_asked);
    if (follower->loss)
        follower->last_unasked_save = now;
    follower->loss = 0;
}

/* True if there is more to take at once. */
static bool take_turn(struct follower *follower, uint64_t now, uint64_t least_ns)
{
    struct store *store = &follower->store;
    bool has_more;
    do
        has_more = store_take_in(store, follower->horizon, false);
    while (has_more && clock_nanoseconds(CLOCK_REALTIME) - now < least_ns);
    if (follower->last_recording == now && !follower->loss &&
        !side_thread_is_busy(&follower->saver.side))
        window_tend(&follower->window, now, false);
    return_room(follower, now);
    if (!has_more)
        follower->last_caught_up = now;
    else if ((now - follower->last_caught_up) / 1000000000 >= LAG_WORTH_TELLING_SECONDS &&
             follower->last_recording == now)
        store_warn(store, "the follower is behind the program; calls wait in the spool, and the "
                          "recording stops if that reaches its size limit");
    return has_more;
}

static void pause_for(struct follower *follower, uint64_t nanoseconds)
{
    uint64_t until = clock_nanoseconds(CLOCK_MONOTONIC) + nanoseconds;
    sem_clockwait(&follower->bell, CLOCK_MONOTONIC,
                  &(struct timespec){(time_t)(until / 1000000000), (long)(until % 1000000000)});
}

void follower_run(struct follower *follower)
{
    uint64_t lag = follower->options.window.max_bytes ? 0 : LAG_NS;
    follower->next_horizon = horizon_now();
    follower->last_recording = follower->last_caught_up = follower->next_horizon.time;
    follower->loss = follower->last_loss = 0;
    while (!follower->should_end) {
        uint64_t work = clock_nanoseconds(CLOCK_THREAD_CPUTIME_ID);
        struct horizon now = look(follower);
        work = (clock_nanoseconds(CLOCK_THREAD_CPUTIME_ID) - work) * PAUSE_OVER_LOOK;
        if (now.time - follower->next_horizon.time >= lag) {
            follower->horizon = follower->next_horizon;
            follower->next_horizon = now;
        }
        bool has_more = follower->has_begun && take_turn(follower, now.time, work);
        save_if_due(follower, now.time);
        if (has_more)
            continue;
        if (!follower->options.is_led && now.time > follower->last_recording + PATIENCE_NS)
            break;
        pause_for(follower, MAX(work, PAUSE_NS));
    }
    side_thread_wait(&follower->saver.side);
    window_rest(&follower->window);
    if (!follower->options.is_led || follower->options.window.length ||
        follower->store.folder.window_start)
        follower->end = catch_up(follower);
}

bool follower_pack(struct follower *follower, struct pack_summary *summary, struct error *error)
{
    const struct follow_options *options = &follower->options;
    struct pack_moment moment = moment_at(follower, follower->end);
    struct trace_writer *writer = trace_writer_create(options->output, error);
    if (!writer ||
        !pack_followed_spool(options->spool, &moment, writer, options->listener, summary, error)) {
        trace_writer_discard(writer);
        return false;
    }
    if (!trace_writer_commit(writer, error))
        return false;
    if (follower->loss || follower->last_loss + PATIENCE_NS > follower->last_recording)
        saver_keep_output(&follower->saver, follower->last_loss);
    return true;
}

bool follower_has_new_program(struct follower *follower)
{
    uint64_t now = look(follower).time;
    return !follower->should_end && is_recording(&follower->store, now);
}
