#include "libtrace/spool/pack.h"

#include "libtrace/spool/pack_merge.h"
#include "support/memory.h"

#include <dirent.h>
#include <fcntl.h>
#include <inttypes.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    /* A recording of a whole build can have the same trouble in many programs. */
    MOST_WARNINGS = 8
};

struct spool_entry {
    char *path;
    uint64_t start_time;
};

struct packing {
    const struct pack_listener *listener;
    struct pack_summary *summary;
    struct spool_entry *entries;
    size_t entry_count, entry_capacity;
    uint64_t total_bytes, done_bytes;
    struct spool_reader reader;
    char *warnings[MOST_WARNINGS];
    size_t warning_count;
    char *shadow; /* the sentence on the first image that is empty for having its own malloc */
};

static bool is_usage_file(const char *name)
{
    return strncmp(name, SPOOL_USAGE_PREFIX, strlen(SPOOL_USAGE_PREFIX)) == 0;
}

static bool is_image_file(const char *name)
{
    const char *suffix = strrchr(name, '.');
    return suffix && strcmp(suffix, SPOOL_SUFFIX) == 0;
}

/* Adds up the folder's usage files. True if any is in use. */
static bool read_usage(const char *folder, uint64_t *lost_images)
{
    bool is_in_use = false;
    DIR *listing = opendir(folder);
    for (const struct dirent *entry; listing && (entry = readdir(listing));) {
        int file = is_usage_file(entry->d_name)
                       ? openat(dirfd(listing), entry->d_name, O_RDONLY | O_CLOEXEC | O_NONBLOCK)
                       : -1;
        if (file < 0)
            continue;
        struct spool_usage usage;
        if (read(file, &usage, sizeof usage) == sizeof usage)
            *lost_images += usage.lost_images;
        is_in_use |= spool_file_is_in_use(file);
        close(file);
    }
    if (listing)
        closedir(listing);
    return is_in_use;
}

bool spool_is_in_use(const char *folder)
{
    uint64_t lost_images = 0;
    return read_usage(folder, &lost_images);
}

static bool add_entry(struct packing *packing, const char *folder, const char *name,
                      struct error *error)
{
    char *path = xasprintf("%s/%s", folder, name);
    enum spool_opening opening = spool_reader_open(&packing->reader, path, error);
    struct stat status;
    if (opening == SPOOL_OPENED && fstat(packing->reader.descriptor, &status) == 0) {
        packing->entries = xgrow(packing->entries, &packing->entry_capacity,
                                 packing->entry_count + 1, sizeof *packing->entries);
        packing->entries[packing->entry_count++] =
            (struct spool_entry){path, packing->reader.header.start_time};
        packing->total_bytes += (uint64_t)status.st_blocks * 512;
    } else {
        free(path);
    }
    spool_reader_close(&packing->reader);
    return opening != SPOOL_REFUSED;
}

static int by_start(const void *left, const void *right)
{
    const struct spool_entry *a = left;
    const struct spool_entry *b = right;
    if (a->start_time != b->start_time)
        return a->start_time < b->start_time ? -1 : 1;
    return strcmp(a->path, b->path);
}

static bool list_entries(struct packing *packing, const char *folder, struct error *error)
{
    DIR *listing = opendir(folder);
    if (!listing)
        return fail_errno(error, "cannot read the spool folder %s", folder);
    bool done = true;
    for (const struct dirent *entry; done && (entry = readdir(listing));)
        done = !is_image_file(entry->d_name) || add_entry(packing, folder, entry->d_name, error);
    closedir(listing);
    if (!done)
        return false;
    if (packing->entry_count == 0 && packing->summary->lost_images)
        return fail_with(error,
                         "no process could make a file in %s: the size limit is too small, "
                         "or the disk is full",
                         folder);
    if (packing->entry_count == 0)
        return fail_with(
            error,
            "%s holds no recording: the tracer needs LD_PRELOAD and HEAPREPLAY_OUTPUT, "
            "and cannot enter a static or setuid program",
            folder);
    qsort(packing->entries, packing->entry_count, sizeof *packing->entries, by_start);
    return true;
}

/* Takes the sentence over. */
static void warn(struct packing *packing, char *sentence)
{
    bool is_new = packing->warning_count < MOST_WARNINGS;
    for (size_t i = 0; i < packing->warning_count && is_new; i++)
        is_new = strcmp(packing->warnings[i], sentence) != 0;
    if (!is_new) {
        free(sentence);
        return;
    }
    packing->warnings[packing->warning_count++] = sentence;
    packing->listener->warning(sentence);
}

static void add_note(struct packing *packing, struct image_writer *image, char *sentence)
{
    image_writer_add_note(image, sentence);
    warn(packing, sentence);
}

static const char *why_incomplete(const struct spool_reader *reader)
{
    static const char *const stops[] = {
        [SPOOL_STOP_DURATION] = "the duration was over",
        [SPOOL_STOP_SIZE_LIMIT] = "the size limit was reached",
        [SPOOL_STOP_DISK_FULL] = "the disk had too little room left",
        [SPOOL_STOP_FILE_SIZE_LIMIT] = "the program's file size limit (ulimit -f) was reached",
        [SPOOL_STOP_UNREACHABLE] = "the program could no longer reach the spool",
        [SPOOL_STOP_NO_MEMORY] = "the tracer could map no more memory",
    };
    uint32_t stop = reader->header.stop;
    if (reader->is_damaged)
        return "the spool is damaged";
    if (stop != SPOOL_NOT_STOPPED)
        return stop < COUNT_OF(stops) ? stops[stop] : "the tracer stopped";
    if (reader->header.flags & SPOOL_CALLS_MISSED)
        return "a signal handler jumped out of an allocation call";
    return reader->is_running ? "the program was still running" : NULL;
}

static void annotate(struct packing *packing, struct image_writer *image)
{
    const struct spool_reader *reader = &packing->reader;
    const struct spool_header *header = &reader->header;
    const char *reason = why_incomplete(reader);
    if (reason) {
        image_writer_mark_incomplete(image, reason);
        warn(packing, xasprintf("the trace is incomplete: %s", reason));
    }
    if (header->flags & SPOOL_DELAYED)
        image_writer_add_note(image, "the recording began after a delay, without earlier blocks");
    if (header->flags & SPOOL_NO_UNWINDER)
        add_note(packing, image,
                 xstrdup("stacks have one frame only, as libunwind.so.8 could not be used"));
    if (packing->summary->lost_images)
        add_note(packing, image,
                 xasprintf("%" PRIu64 " more processes are missing, as they found the spool full "
                           "or out of reach",
                           packing->summary->lost_images));
}

/* A malloc that only wraps the next one leaves the calls to be seen, and needs no warning. */
static void explain_empty_image(struct packing *packing)
{
    const struct spool_header *header = &packing->reader.header;
    if (!*header->shadowed_by)
        return;
    char *sentence = xasprintf("%s has its own malloc, so the tracer saw no calls: an allocator "
                               "must not be statically linked, nor preloaded before the tracer",
                               header->shadowed_by);
    if (packing->shadow)
        warn(packing, sentence);
    else
        packing->shadow = sentence;
}

static const char **command_of(const struct spool_header *header)
{
    const char **words = xcalloc(header->command_bytes + 1, sizeof *words);
    size_t count = 0;
    for (size_t at = 0; at < header->command_bytes; at += strlen(header->command + at) + 1)
        words[count++] = header->command + at;
    return words;
}

static void report_progress(void *context)
{
    const struct packing *packing = context;
    double done = (double)(packing->done_bytes + packing->reader.bytes_read);
    packing->listener->progress(fmin(done / (double)(packing->total_bytes + 1), 1));
}

static bool pack_image(struct packing *packing, struct trace_writer *writer, struct error *error)
{
    const struct spool_header *header = &packing->reader.header;
    const char **command = command_of(header);
    struct trace_origin origin = {
        .source = "record",
        .command = command,
        .pid = header->pid,
        .parent_pid = header->parent_pid,
        .start_time = header->start_time - packing->entries[0].start_time,
        .stack_every = header->stack_every,
    };
    struct image_writer *image = image_writer_begin(writer, &origin, error);
    free(command);
    if (!image || !pack_merge(&packing->reader, image, report_progress, packing, error))
        return false;
    annotate(packing, image);
    struct trace_counts counts;
    if (!image_writer_finish(image, &counts, error))
        return false;
    if (counts.events == 0)
        explain_empty_image(packing);
    packing->summary->images++;
    packing->summary->events += counts.events;
    packing->done_bytes += packing->reader.bytes_read;
    return true;
}

static bool pack_entries(struct packing *packing, struct trace_writer *writer, struct error *error)
{
    for (size_t i = 0; i < packing->entry_count; i++) {
        const char *path = packing->entries[i].path;
        enum spool_opening opening = spool_reader_open(&packing->reader, path, error);
        bool done = opening != SPOOL_REFUSED;
        if (opening == SPOOL_OPENED && !pack_image(packing, writer, error))
            done = fail_within(error, "cannot pack %s", path);
        spool_reader_close(&packing->reader);
        if (!done)
            return false;
    }
    if (packing->shadow && packing->summary->events == 0)
        return fail_with(error, "%s", packing->shadow);
    if (packing->shadow)
        packing->listener->warning(packing->shadow);
    return true;
}

bool pack_spool(const char *folder, struct trace_writer *writer,
                const struct pack_listener *listener, struct pack_summary *summary,
                struct error *error)
{
    *summary = (struct pack_summary){0};
    struct packing packing = {.listener = listener, .summary = summary};
    read_usage(folder, &summary->lost_images);
    bool done = list_entries(&packing, folder, error) && pack_entries(&packing, writer, error);
    summary->has_content = packing.entry_count > 0 && !(packing.shadow && summary->events == 0);
    for (size_t i = 0; i < packing.entry_count; i++)
        free(packing.entries[i].path);
    for (size_t i = 0; i < packing.warning_count; i++)
        free(packing.warnings[i]);
    free(packing.entries);
    free(packing.shadow);
    return done;
}
