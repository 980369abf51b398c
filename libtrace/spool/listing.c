#include "libtrace/spool/listing.h"

#include "support/memory.h"

#include <dirent.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

/* False ends the walk. */
typedef bool visitor(void *context, const char *path, const char *name, struct error *error);

static bool starts_with(const char *name, const char *prefix)
{
    return strncmp(name, prefix, strlen(prefix)) == 0;
}

/* Other users own their folders, so no link there is followed. */
// NOLINTNEXTLINE(misc-no-recursion): at most three deep
static bool walk_folder(const char *folder, int depth_left, visitor *visit, void *context,
                        struct error *error)
{
    DIR *listing = opendir(folder);
    if (!listing)
        return fail_errno(error, "cannot read the spool folder %s", folder);
    bool done = true;
    for (const struct dirent *entry; done && (entry = readdir(listing));) {
        const char *name = entry->d_name;
        char *path = xasprintf("%s/%s", folder, name);
        struct stat status;
        if (depth_left == 2 && strcmp(name, SPOOL_GUESTS) == 0)
            done = access(path, F_OK) != 0 || walk_folder(path, 1, visit, context, error);
        else if (depth_left > 0 && starts_with(name, SPOOL_USER_PREFIX))
            done = lstat(path, &status) != 0 || !S_ISDIR(status.st_mode) ||
                   walk_folder(path, 0, visit, context, error);
        else if (depth_left == 2 || (lstat(path, &status) == 0 && S_ISREG(status.st_mode)))
            done = visit(context, path, name, error);
        free(path);
    }
    closedir(listing);
    return done;
}

/* The spool itself, the guests' folder that it may link to, and the users' folders in either. */
static bool walk_spool(const char *folder, visitor *visit, void *context, struct error *error)
{
    return walk_folder(folder, 2, visit, context, error);
}

static int open_plainly(const char *path)
{
    return open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
}

static bool check_use(void *is_in_use, const char *path, const char *name, struct error *error)
{
    (void)error;
    int file = starts_with(name, SPOOL_USAGE_PREFIX) ? open_plainly(path) : -1;
    if (file >= 0) {
        *(bool *)is_in_use |= spool_file_is_in_use(file);
        close(file);
    }
    return true;
}

bool spool_is_in_use(const char *folder)
{
    bool is_in_use = false;
    struct error ignored;
    walk_spool(folder, check_use, &is_in_use, &ignored);
    return is_in_use;
}

static void read_usage(struct spool_listing *listing, int file, const char *path)
{
    struct spool_usage usage;
    if (read(file, &usage, sizeof usage) < (ssize_t)offsetof(struct spool_usage, returned))
        return;
    listing->lost_images += (uint32_t)usage.lost_images;
    listing->tallies = xgrow(listing->tallies, &listing->tally_capacity, listing->tally_count + 1,
                             sizeof *listing->tallies);
    listing->tallies[listing->tally_count++] = (struct spool_tally){xstrdup(path), usage.bytes};
}

static void read_launches(struct spool_listing *listing, int file)
{
    struct spool_launches table;
    if (read(file, &table, sizeof table) != sizeof table)
        return;
    listing->unlisted_launches += (uint32_t)table.unlisted;
    listing->sandboxed_forks += (uint32_t)table.sandboxed;
    for (struct spool_launch *slot = table.slots; slot < table.slots + SPOOL_LAUNCH_SLOTS; slot++) {
        if (!slot->claim || (uint32_t)slot->claim == SPOOL_LAUNCH_UNREADY ||
            slot->reason >= TRACE_ABSENCE_COUNT)
            continue;
        slot->name[sizeof slot->name - 1] = '\0';
        listing->launches = xgrow(listing->launches, &listing->launch_capacity,
                                  listing->launch_count + 1, sizeof *slot);
        memcpy(&listing->launches[listing->launch_count++], slot, sizeof *slot);
    }
}

static void read_sightings(struct spool_listing *listing, const char *folder)
{
    char *path = xasprintf("%s/" SPOOL_SIGHTINGS, folder);
    int file = open_plainly(path);
    free(path);
    listing->was_watched = file >= 0;
    if (file < 0)
        return;
    struct spool_sighting sighting;
    while (read(file, &sighting, sizeof sighting) == sizeof sighting &&
           sighting.serial == listing->sighting_count + 1) {
        sighting.title[sizeof sighting.title - 1] = '\0';
        listing->sightings = xgrow(listing->sightings, &listing->sighting_capacity, sighting.serial,
                                   sizeof sighting);
        listing->sightings[listing->sighting_count++] = sighting;
    }
    close(file);
}

static void read_shutdown(struct spool_listing *listing, const char *folder)
{
    char *path = xasprintf("%s/" SPOOL_SHUTDOWN, folder);
    int file = open_plainly(path);
    free(path);
    if (file < 0)
        return;
    if (read(file, &listing->shutdown, sizeof listing->shutdown) != sizeof listing->shutdown)
        listing->shutdown = 0;
    close(file);
}

static struct spool_entry read_entry(const struct spool_reader *reader)
{
    const struct spool_header *header = &reader->header;
    struct spool_entry entry = {
        .pid = header->pid,
        .start_time = header->start_time,
        .time_base = header->time_base,
        .replaced_at =
            header->flags & SPOOL_REPLACED ? header->time_base + header->end : UINT64_MAX,
        .end = header->flags & SPOOL_ENDED ? header->time_base + header->end : 0,
        .stop = header->stop,
        .is_running = reader->is_running,
        .is_forked = header->flags & SPOOL_FORKED,
        .forked_from_pid = header->forked_from_pid,
        .forked_from_start = header->forked_from_start,
        .fork = {.cut = spool_reader_cut(reader),
                 .lane_count = header->cut_lanes,
                 .lane = header->fork_lane},
    };
    for (size_t i = 0; entry.fork.cut && i < entry.fork.lane_count; i++)
        entry.fork.progress += entry.fork.cut[i];
    if (__builtin_add_overflow(header->time_base, header->window_end, &entry.window_end))
        entry.window_end = UINT64_MAX;
    struct stat status;
    if (fstat(reader->descriptor, &status) == 0)
        entry.bytes = (uint64_t)status.st_blocks * 512;
    return entry;
}

static struct spool_entry copy_entry(const struct spool_entry *before)
{
    struct spool_entry entry = *before;
    entry.parent = NULL;
    entry.children = NULL;
    entry.child_count = entry.child_capacity = 0;
    if (before->fork.cut) {
        entry.fork.cut = xcalloc(entry.fork.lane_count + 1, sizeof(uint64_t));
        memcpy(entry.fork.cut, before->fork.cut, entry.fork.lane_count * sizeof(uint64_t));
    }
    return entry;
}

static void add_entry(struct spool_listing *listing, struct spool_entry entry, const char *path,
                      const struct spool_entry *before)
{
    entry.path = xstrdup(path);
    entry.before = before && before->start_time == entry.start_time ? before : NULL;
    listing->entries = xgrow(listing->entries, &listing->entry_capacity, listing->entry_count + 1,
                             sizeof *listing->entries);
    listing->entries[listing->entry_count++] = entry;
    if (listing->entry_count == 1 || entry.time_base < listing->window_start)
        listing->window_start = entry.time_base;
    if (entry.window_end > listing->window_end)
        listing->window_end = entry.window_end;
    listing->bytes += entry.bytes;
}

struct lister {
    struct spool_listing *listing;
    const struct spool_listing *earlier;
    struct key_map by_path; /* indexes of its entries, by a hash */
};

static uint64_t hash_text(const char *text)
{
    uint64_t hash = 0;
    for (; *text; text++)
        hash = key_map_mix(hash ^ (uint8_t)*text);
    return hash;
}

static bool list_image(const struct lister *lister, const char *path, struct error *error)
{
    uint32_t index = key_map_get(&lister->by_path, hash_text(path));
    const struct spool_entry *before =
        index != KEY_MAP_ABSENT && strcmp(lister->earlier->entries[index].path, path) == 0
            ? &lister->earlier->entries[index]
            : NULL;
    if (before && !before->is_running) {
        add_entry(lister->listing, copy_entry(before), path, before);
        return true;
    }
    struct spool_reader reader;
    enum spool_opening opening = spool_reader_open(&reader, path, error);
    if (opening == SPOOL_OPENED)
        add_entry(lister->listing, read_entry(&reader), path, before);
    spool_reader_close(&reader);
    return opening != SPOOL_REFUSED;
}

static bool list_file(void *context, const char *path, const char *name, struct error *error)
{
    const struct lister *lister = context;
    struct spool_listing *listing = lister->listing;
    const char *suffix = strrchr(name, '.');
    if (suffix && strcmp(suffix, SPOOL_SUFFIX) == 0)
        return list_image(lister, path, error);
    bool is_usage = starts_with(name, SPOOL_USAGE_PREFIX);
    int file = is_usage || starts_with(name, SPOOL_LAUNCHES_PREFIX) ? open_plainly(path) : -1;
    if (file >= 0) {
        if (is_usage)
            read_usage(listing, file, path);
        else
            read_launches(listing, file);
        close(file);
    }
    return true;
}

static int by_start(const void *left, const void *right)
{
    const struct spool_entry *a = left;
    const struct spool_entry *b = right;
    if (a->start_time != b->start_time)
        return a->start_time < b->start_time ? -1 : 1;
    return strcmp(a->path, b->path);
}

static int by_progress(const void *left, const void *right)
{
    uint64_t a = (*(struct spool_fork *const *)left)->progress;
    uint64_t b = (*(struct spool_fork *const *)right)->progress;
    return (a > b) - (a < b);
}

static void link_forks(struct spool_listing *listing)
{
    struct key_map earlier = {0};
    for (size_t i = 0; i < listing->entry_count; i++) {
        struct spool_entry *entry = &listing->entries[i];
        uint32_t found =
            key_map_get(&earlier, key_map_mix(entry->forked_from_pid) ^ entry->forked_from_start);
        struct spool_entry *parent = found == KEY_MAP_ABSENT ? NULL : &listing->entries[found];
        if (entry->is_forked && entry->fork.cut && parent &&
            parent->pid == entry->forked_from_pid) {
            parent->children = xgrow(parent->children, &parent->child_capacity,
                                     parent->child_count + 1, sizeof(struct spool_fork *));
            parent->children[parent->child_count++] = &entry->fork;
            entry->parent = parent;
        }
        key_map_put(&earlier, key_map_mix(entry->pid) ^ entry->start_time, (uint32_t)i);
    }
    key_map_free(&earlier);
    for (size_t i = 0; i < listing->entry_count; i++) {
        struct spool_entry *entry = &listing->entries[i];
        if (entry->child_count)
            qsort(entry->children, entry->child_count, sizeof(struct spool_fork *), by_progress);
    }
}

bool spool_list_again(struct spool_listing *listing, const struct spool_listing *earlier,
                      const char *folder, struct error *error)
{
    *listing = (struct spool_listing){0};
    struct lister lister = {.listing = listing, .earlier = earlier};
    for (uint32_t i = 0; i < earlier->entry_count; i++)
        key_map_put(&lister.by_path, hash_text(earlier->entries[i].path), i);
    bool done = walk_spool(folder, list_file, &lister, error);
    key_map_free(&lister.by_path);
    if (listing->entry_count)
        qsort(listing->entries, listing->entry_count, sizeof *listing->entries, by_start);
    link_forks(listing);
    return done;
}

bool spool_list(struct spool_listing *listing, const char *folder, struct error *error)
{
    if (!spool_list_again(listing, &(struct spool_listing){0}, folder, error))
        return false;
    read_sightings(listing, folder);
    read_shutdown(listing, folder);
    return true;
}

void spool_listing_free(struct spool_listing *listing)
{
    for (size_t i = 0; i < listing->entry_count; i++) {
        struct spool_entry *entry = &listing->entries[i];
        fork_point_release(&entry->fork.point);
        free(entry->fork.cut);
        free(entry->children);
        free(entry->path);
    }
    for (size_t i = 0; i < listing->tally_count; i++)
        free(listing->tallies[i].path);
    free(listing->tallies);
    free(listing->entries);
    free(listing->launches);
    free(listing->sightings);
}
