#include "libtrace/follow/store.h"

#include "libtrace/follow/recycling.h"
#include "libtrace/spool/clock.h"
#include "libtrace/spool/journal_piece.h"
#include "support/memory.h"

#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/param.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#define RESERVE "reserve"

enum {
    /* Less is not worth a journal's files, so most short-lived processes never get one. */
    LEAST_INTAKE_BYTES = 128 << 10,
    /* Given up when a write fails: on a full disk, the intake that frees space needs some first. */
    RESERVE_BYTES = 4 << 20,
    ROOM_OVER_RESERVE = 2, /* so that making it never takes the program's last room */
    RETRY_NS = 1000000000,
    MOST_WARNINGS = 64,
};

void store_warn(struct store *store, const char *sentence)
{
    for (size_t i = 0; i < store->warnings.count; i++) {
        if (strcmp(store->warnings.items[i], sentence) == 0)
            return;
    }
    if (store->warnings.count == MOST_WARNINGS)
        string_list_free(&store->warnings);
    string_list_add(&store->warnings, xstrdup(sentence));
    store->warning(sentence);
}

static void unload(struct followed *image)
{
    journal_free(&image->journal);
    stack_table_free(&image->stacks);
    image->is_loaded = image->has_more = false;
    image->resting_bytes = 0;
}

void store_give_up_on(struct store *store, struct followed *image, const struct error *error)
{
    char *sentence = xasprintf("%s; the calls stay in the spool meanwhile", error->message);
    store_warn(store, sentence);
    free(sentence);
    unload(image);
    image->retry_time = clock_nanoseconds(CLOCK_REALTIME) + RETRY_NS;
    unlinkat(store->folder.descriptor, RESERVE, 0);
    store->has_reserve = false;
}

static void give_back(struct store *store, struct followed *image)
{
    struct error error;
    bool has_spent = image->journal.spent_count > 0;
    uint64_t bytes_at_look = image->entry->bytes;
    if (!recycle_spent_chunks(&image->journal, image->entry, &error))
        store_warn(store, error.message);
    image->resting_bytes = image->entry->bytes;
    /* The next look cannot see what has come since the last, and the program may now fall idle. */
    if (has_spent || image->resting_bytes > bytes_at_look)
        image->found_grown = clock_nanoseconds(CLOCK_REALTIME);
}

static void load(struct store *store, struct followed *image)
{
    struct error error;
    image->is_loaded =
        journal_load(&image->journal, store->folder.descriptor, image->entry, &error) &&
        journal_read_stacks(&image->journal, &image->stacks, &error);
    image->stacks.modules_written = image->stacks.module_count;
    image->stacks.nodes_written = image->stacks.node_count;
    if (!image->is_loaded)
        store_give_up_on(store, image, &error);
    else if (image->journal.spent_count)
        give_back(store, image);
    image->resting_bytes = 0;
}

static void tell_of_stop(struct store *store, const struct spool_entry *entry)
{
    char *sentence = xasprintf(
        "process %" PRIu64 " runs on unrecorded: %s%s", entry->pid, spool_stop_reason(entry->stop),
        entry->stop == SPOOL_STOP_SIZE_LIMIT
            ? ", as the follower fell behind or its journal is too large for HEAPREPLAY_MAX_SIZE"
            : "");
    store_warn(store, sentence);
    free(sentence);
}

/* `before` is the image's entry at the last look, or NULL. */
static void update(struct store *store, struct followed *image, const struct spool_entry *before,
                   uint64_t now)
{
    const struct spool_entry *entry = image->entry;
    if (!image->is_loaded && now >= image->retry_time)
        load(store, image);
    if (entry->bytes >= image->resting_bytes + LEAST_INTAKE_BYTES)
        image->found_grown = now;
    if (!entry->is_running && !image->found_ended) {
        image->found_ended = now;
        image->death = before && !entry->end ? now : 0;
        store->has_news_of_loss |= image->death && image->journal.piece_count;
    }
    if (entry->stop > SPOOL_STOP_DURATION && entry->is_running && !(before && before->stop)) {
        store->has_news_of_loss |= entry->stop != SPOOL_STOP_SECCOMP;
        if (store->tells_of_stops)
            tell_of_stop(store, entry);
    }
}

bool store_look(struct store *store, uint64_t now, struct error *error)
{
    struct spool_listing old = store->listing;
    struct spool_listing listing;
    if (!spool_list_again(&listing, &old, store->spool, error)) {
        spool_listing_free(&listing);
        return false;
    }
    struct followed *images = xcalloc(listing.entry_count + 1, sizeof *images);
    for (size_t i = 0; i < listing.entry_count; i++) {
        struct spool_entry *entry = &listing.entries[i];
        const struct spool_entry *before = entry->before;
        if (before) {
            images[i] = store->images[before - old.entries];
            store->images[before - old.entries] = (struct followed){0};
        }
        images[i].entry = entry;
        update(store, &images[i], before, now);
    }
    for (size_t i = 0; i < old.entry_count; i++)
        unload(&store->images[i]);
    free(store->images);
    spool_listing_free(&old);
    store->images = images;
    store->listing = listing;
    return true;
}

/* What a killed follower wrote and did not commit, or replaced and did not remove. */
static void sweep(const struct store *store)
{
    struct key_map by_start = {0};
    for (uint32_t i = 0; i < store->listing.entry_count; i++) {
        const struct spool_entry *entry = store->images[i].entry;
        key_map_put(&by_start, key_map_mix(entry->pid) ^ entry->start_time, i);
    }
    DIR *files = journal_folder_list(&store->folder);
    for (const struct dirent *file; files && (file = readdir(files));) {
        char *rest;
        uint64_t pid = strtoull(file->d_name, &rest, 10);
        if (!pid || *rest != '-')
            continue;
        uint32_t i = key_map_get(&by_start, key_map_mix(pid) ^ strtoull(rest + 1, NULL, 10));
        const struct followed *image = i == KEY_MAP_ABSENT ? NULL : &store->images[i];
        if (!image || (image->is_loaded && !journal_has_file(&image->journal, file->d_name)))
            unlinkat(store->folder.descriptor, file->d_name, 0);
    }
    if (files)
        closedir(files);
    key_map_free(&by_start);
}

bool store_open(struct store *store, struct error *error)
{
    if (!journal_folder_open(&store->folder, store->spool, true, error) ||
        !store_look(store, clock_nanoseconds(CLOCK_REALTIME), error))
        return false;
    sweep(store);
    return true;
}

void store_close(struct store *store)
{
    for (size_t i = 0; i < store->listing.entry_count; i++)
        unload(&store->images[i]);
    free(store->images);
    spool_listing_free(&store->listing);
    string_list_free(&store->warnings);
    journal_folder_close(&store->folder);
}

static void make_reserve(struct store *store)
{
    struct statvfs disk;
    if (fstatvfs(store->folder.descriptor, &disk) != 0 ||
        disk.f_bavail * disk.f_frsize < (uint64_t)ROOM_OVER_RESERVE * RESERVE_BYTES)
        return;
    int file =
        openat(store->folder.descriptor, RESERVE, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    if (file >= 0 && fallocate(file, 0, 0, RESERVE_BYTES) != 0)
        unlinkat(store->folder.descriptor, RESERVE, 0);
    if (file >= 0)
        close(file);
    store->has_reserve = true;
}

static bool is_due(const struct followed *image, struct horizon horizon, bool is_urgent)
{
    const struct spool_entry *entry = image->entry;
    const struct journal *journal = &image->journal;
    if (!image->is_loaded || followed_is_removed(image) || journal->complete_until >= horizon.time)
        return false;
    if (image->has_more || journal->complete_until < image->found_grown)
        return true;
    /* Only a journal tells when a killed process ended. */
    return entry->is_running ? is_urgent : journal->piece_count || !entry->end;
}

bool store_take_in(struct store *store, struct horizon horizon, bool is_urgent)
{
    bool has_more = false;
    uint64_t window_start = store->folder.window_start;
    for (size_t i = 0; i < store->listing.entry_count; i++) {
        struct followed *image = &store->images[i];
        if (!is_due(image, horizon, is_urgent))
            continue;
        struct error error;
        image->journal.death = MAX(image->journal.death, image->death);
        struct intake_job job = {
            image->entry, &image->journal,    &image->stacks,
            horizon,      store->piece_bytes, window_start < horizon.time ? window_start : 0};
        enum merge_end end = intake_run(&job, &error);
        if (end == MERGE_FAILED) {
            store_give_up_on(store, image, &error);
            continue;
        }
        give_back(store, image);
        has_more |= image->has_more = end == MERGE_AT_MOST_CALLS;
        if (!store->has_reserve)
            make_reserve(store);
    }
    return has_more;
}

/* Through a mapping, as a write could be seen half done. */
static void set_returned(const char *path, uint64_t bytes)
{
    int file = open(path, O_RDWR | O_CLOEXEC | O_NOFOLLOW | O_NONBLOCK);
    if (file < 0)
        return;
    struct stat status;
    struct spool_usage *usage = MAP_FAILED;
    if (fstat(file, &status) == 0 && (size_t)status.st_size >= sizeof *usage)
        usage = mmap(NULL, sizeof *usage, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
    close(file);
    if (usage == MAP_FAILED)
        return;
    if (atomic_load_explicit(&usage->returned, memory_order_relaxed) != bytes)
        atomic_store_explicit(&usage->returned, bytes, memory_order_relaxed);
    munmap(usage, sizeof *usage);
}

/* Worked out afresh each time, so that no crash can leave it wrong. */
void store_return_room(const struct store *store)
{
    const struct spool_listing *listing = &store->listing;
    uint64_t held = 0;
    for (size_t i = 0; i < listing->entry_count; i++) {
        const struct journal *journal = &store->images[i].journal;
        held += listing->entries[i].bytes + journal->stacks.bytes;
        for (size_t piece = 0; piece < journal->piece_count; piece++)
            held += journal->pieces[piece].bytes;
    }
    for (size_t i = 0; i < listing->tally_count; i++) {
        uint64_t taken = listing->tallies[i].bytes;
        set_returned(listing->tallies[i].path, taken > held ? taken - held : 0);
    }
}

/* The file first: a journal without one is swept up, but a file without its journal is damaged. */
void store_remove(struct followed *image)
{
    if (unlink(image->entry->path) != 0)
        return;
    if (image->journal.piece_count)
        journal_remove(&image->journal);
    unload(image);
    *image->entry->path = '\0';
    image->entry->bytes = 0;
}

uint64_t followed_end(const struct followed *image)
{
    uint64_t last_call = image->entry->time_base + journal_last_time(&image->journal);
    return MAX(MAX(image->entry->end, last_call), MAX(image->death, image->journal.death));
}
