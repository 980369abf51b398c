#include "libtrace/spool/pack.h"

#include "libtrace/spool/fate.h"
#include "libtrace/spool/pack_calls.h"
#include "support/memory.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>

enum {
    /* A recording of a whole build can have the same trouble in many programs. */
    MOST_WARNINGS = 8
};

struct packing {
    const struct pack_listener *listener;
    struct pack_summary *summary;
    struct trace_writer *writer;
    struct spool_listing listing;
    struct fates fates;
    struct pack_moment moment; /* its end is UINT64_MAX for none */
    uint64_t all_bytes, done_bytes, image_bytes;
    struct spool_reader reader;
    struct journal journal;
    char *warnings[MOST_WARNINGS];
    size_t warning_count;
    bool has_window; /* some image reaches it */
    char *shadow;    /* the sentence on the first image that is empty for having its own malloc */
};

static bool holds_images(const struct spool_listing *listing, const char *folder,
                         struct error *error)
{
    if (listing->entry_count > 0)
        return true;
    if (listing->lost_images)
        return fail_with(error,
                         "no process could make a file in %s: the size limit is too small, "
                         "or the disk is full",
                         folder);
    return fail_with(error,
                     "%s holds no recording: the tracer needs LD_PRELOAD and HEAPREPLAY_OUTPUT, "
                     "and cannot enter a static or setuid program",
                     folder);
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

static const char *why_incomplete(const struct packing *packing)
{
    const struct spool_reader *reader = &packing->reader;
    uint32_t stop = reader->header.stop;
    if (reader->is_damaged || packing->journal.is_damaged)
        return "the spool is damaged";
    if (stop > SPOOL_STOP_DURATION)
        return spool_stop_reason(stop);
    if (reader->header.flags & SPOOL_CALLS_MISSED)
        return "a signal handler jumped out of an allocation call";
    bool ended_as_asked =
        packing->moment.end != UINT64_MAX ||
        packing->fates.now - reader->header.time_base >= reader->header.window_end ||
        stop == SPOOL_STOP_DURATION;
    return reader->is_running && !ended_as_asked ? "the program was still running" : NULL;
}

static void annotate(struct packing *packing, struct image_writer *image)
{
    const struct spool_header *header = &packing->reader.header;
    const char *reason = why_incomplete(packing);
    if (reason) {
        image_writer_mark_incomplete(image, reason);
        warn(packing, xasprintf("the trace is incomplete: %s", reason));
    }
    if (header->flags & SPOOL_DELAYED)
        image_writer_add_note(image, TRACE_NOTE_NO_PAST);
    if (header->flags & SPOOL_NO_UNWINDER)
        add_note(packing, image,
                 xstrdup("stacks have one frame only, as libunwind.so.8 could not be used"));
}

static void explain_empty_image(struct packing *packing)
{
    char *sentence = xasprintf("%s has its own malloc, so the tracer saw no calls: an allocator "
                               "must not be statically linked, nor preloaded before the tracer",
                               packing->reader.shadowed_by);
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

static void report_progress(void *context, uint64_t image_bytes)
{
    struct packing *packing = context;
    packing->image_bytes = image_bytes;
    double done = (double)(packing->done_bytes + image_bytes);
    packing->listener->progress(fmin(done / (double)(packing->all_bytes + 1), 1));
}

static uint64_t window_start_of(const struct packing *packing, const struct spool_entry *entry)
{
    uint64_t start = packing->moment.journals.window_start;
    return start > entry->time_base ? start - entry->time_base : 0;
}

static void describe(struct packing *packing, const struct spool_entry *entry,
                     struct trace_image *image)
{
    const struct journal *journal = &packing->journal;
    fates_describe(&packing->fates, entry, &packing->reader, image);
    if (!image->end_is_known && journal->death > entry->time_base) {
        image->end_is_known = true;
        image->end_time = journal->death - entry->time_base;
    }
    image->end_time = MIN(image->end_time, packing->moment.end - entry->time_base);
    for (size_t i = 0; i < journal->piece_count; i++)
        image->dropped_events += journal->pieces[i].dropped;
    if (image->dropped_events) /* what the allocator retains of those would seem to bypass it */
        image->anonymous_bytes = 0;
}

static struct image_writer *begin_image(struct packing *packing, const struct spool_entry *entry,
                                        struct error *error)
{
    const struct spool_header *header = &packing->reader.header;
    const struct fork_point *point = &entry->fork.point;
    const char **command = command_of(header);
    struct trace_origin origin = {
        .source = "record",
        .command = command,
        .pid = header->pid,
        .parent_pid = header->parent_pid,
        .start_time = entry->time_base - packing->listing.window_start,
        .stack_every = header->stack_every,
        .is_forked = entry->is_forked,
        .forked_from = point->image,
        .fork_thread = point->thread,
        .fork_record = point->record,
        .inherited_bytes = point->inherited_bytes,
        .window_start = window_start_of(packing, entry),
    };
    struct image_writer *image = image_writer_begin(packing->writer, &origin, error);
    free(command);
    return image;
}

/* An image may have gone on without the tracer, for a reason that lies in the program. */
static bool add_remainder(struct packing *packing, const struct spool_entry *entry,
                          bool is_shadowed, struct error *error)
{
    const struct spool_header *header = &packing->reader.header;
    bool is_sandboxed = header->stop == SPOOL_STOP_SECCOMP;
    if (!is_shadowed && !is_sandboxed && header->stop != SPOOL_STOP_UNREACHABLE)
        return true;
    struct trace_missed missed =
        fates_remainder(&packing->fates, entry, &packing->reader, is_shadowed ? 0 : header->end);
    missed.reason = is_sandboxed ? TRACE_ABSENT_SECCOMP : TRACE_ABSENT_NO_SPOOL;
    if (is_shadowed)
        missed.reason = TRACE_ABSENT_OWN_MALLOC;
    return trace_writer_add_missed(packing->writer, &missed, error);
}

static bool pack_image(struct packing *packing, struct spool_entry *entry, struct error *error)
{
    struct image_writer *image = begin_image(packing, entry, error);
    if (!image)
        return false;
    struct trace_image description = {0};
    describe(packing, entry, &description);
    bool needs_reach = description.anonymous_bytes >= TRACE_LEAST_BYTES_FOR_REACH;
    struct reach reach = {.enough = needs_reach ? description.anonymous_bytes : 0};
    struct calls_job job = {
        .entry = entry,
        .reader = &packing->reader,
        .journal = &packing->journal,
        .image = image,
        .end = packing->moment.end,
        .reach = &reach,
        .tick = report_progress,
        .context = packing,
    };
    bool is_merged = pack_calls(&job, error);
    reach_free(&reach);
    if (!is_merged)
        return false;

    /* A malloc that only wraps the next one leaves the calls to be seen, and needs no warning. */
    struct trace_counts counts = image_writer_counts(image);
    bool is_shadowed = counts.events == 0 && *packing->reader.shadowed_by;
    if (is_shadowed) {
        explain_empty_image(packing);
        description.anonymous_bytes = reach.enough = 0;
    }
    description.malloc_reach_bytes = reach.bytes < reach.enough ? reach.bytes : reach.enough;
    image_writer_describe(image, &description);
    annotate(packing, image);
    packing->has_window |=
        MAX(description.end_time, counts.duration) >= window_start_of(packing, entry);
    packing->summary->images++;
    packing->summary->events += counts.events;
    packing->done_bytes += packing->image_bytes;
    return image_writer_finish(image, NULL, error) &&
           add_remainder(packing, entry, is_shadowed, error);
}

static bool pack_entries(struct packing *packing, struct error *error)
{
    for (size_t i = 0; i < packing->listing.entry_count; i++) {
        struct spool_entry *entry = &packing->listing.entries[i];
        if (entry->start_time > packing->moment.end)
            break;
        enum spool_opening opening = spool_reader_open(&packing->reader, entry->path, error);
        bool done = opening != SPOOL_REFUSED;
        if (opening == SPOOL_OPENED &&
            !(journal_load(&packing->journal, packing->moment.journals.descriptor, entry, error) &&
              pack_image(packing, entry, error)))
            done = fail_within(error, "cannot pack %s", entry->path);
        journal_free(&packing->journal);
        spool_reader_close(&packing->reader);
        if (!done)
            return false;
    }
    if (!packing->has_window && packing->summary->images)
        packing->listener->warning("the program ended before the window began");
    if (packing->shadow && packing->summary->events == 0)
        return fail_with(error, "%s", packing->shadow);
    if (packing->shadow)
        packing->listener->warning(packing->shadow);
    return fates_write_missed(&packing->fates, packing->writer, error);
}

bool pack_followed_spool(const char *folder, const struct pack_moment *moment,
                         struct trace_writer *writer, const struct pack_listener *listener,
                         struct pack_summary *summary, struct error *error)
{
    *summary = (struct pack_summary){0};
    struct packing packing = {
        .listener = listener, .summary = summary, .writer = writer, .moment = *moment};
    bool done = spool_list(&packing.listing, folder, error) &&
                holds_images(&packing.listing, folder, error);
    packing.all_bytes = packing.listing.bytes + journal_folder_bytes(&moment->journals);
    fates_open(&packing.fates, &packing.listing, moment->journals.window_start);
    done = done && pack_entries(&packing, error);
    summary->lost_images = packing.listing.lost_images;
    summary->has_content =
        packing.listing.entry_count > 0 && !(packing.shadow && summary->events == 0);
    fates_close(&packing.fates);
    spool_listing_free(&packing.listing);
    for (size_t i = 0; i < packing.warning_count; i++)
        free(packing.warnings[i]);
    free(packing.shadow);
    return done;
}

bool pack_spool(const char *folder, struct trace_writer *writer,
                const struct pack_listener *listener, struct pack_summary *summary,
                struct error *error)
{
    *summary = (struct pack_summary){.has_content = true};
    struct pack_moment moment = {.end = UINT64_MAX};
    bool done = journal_folder_open(&moment.journals, folder, false, error) &&
                pack_followed_spool(folder, &moment, writer, listener, summary, error);
    journal_folder_close(&moment.journals);
    return done;
}
