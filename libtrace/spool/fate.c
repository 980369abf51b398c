#include "libtrace/spool/fate.h"

#include "libtrace/spool/clock.h"
#include "support/arithmetic.h"
#include "support/memory.h"

#include <stdlib.h>
#include <sys/param.h>

/* The recorder finds a process sooner than this, and no system uses its id again so soon. */
#define DISCOVERY_NS UINT64_C(5000000000)
/* A program seen for less may have been on its way to an exec, or to the tracer's start. */
#define GLIMPSE_NS UINT64_C(250000000)

#define NONE KEY_MAP_ABSENT
#define FOR_PID(at, index, pid)                                                                    \
    for (uint32_t at = key_map_get(&(index).first, pid); (at) != NONE; (at) = (index).next[at])

/* Call it from the last item to the first. */
static void index_item(struct pid_index *index, uint64_t pid, size_t item)
{
    index->next[item] = key_map_put(&index->first, pid, (uint32_t)item);
}

void fates_open(struct fates *fates, const struct spool_listing *listing, uint64_t horizon)
{
    *fates = (struct fates){
        .listing = listing,
        .horizon = horizon,
        .now = clock_nanoseconds(CLOCK_REALTIME),
        .entries.next = xcalloc(listing->entry_count + 1, sizeof(uint32_t)),
        .launches.next = xcalloc(listing->launch_count + 1, sizeof(uint32_t)),
        .sightings.next = xcalloc(listing->sighting_count + 1, sizeof(uint32_t)),
    };
    for (size_t i = listing->entry_count; i-- > 0;)
        index_item(&fates->entries, listing->entries[i].pid, i);
    for (size_t i = listing->launch_count; i-- > 0;)
        index_item(&fates->launches, (uint32_t)listing->launches[i].claim, i);
    for (size_t i = listing->sighting_count; i-- > 0;)
        index_item(&fates->sightings, listing->sightings[i].pid, i);
}

void fates_close(struct fates *fates)
{
    struct pid_index *indexes[] = {&fates->entries, &fates->launches, &fates->sightings};
    for (size_t i = 0; i < COUNT_OF(indexes); i++) {
        key_map_free(&indexes[i]->first);
        free(indexes[i]->next);
    }
}

/* Whether the sighting may be of what its process began to run at that time. */
static bool follows(const struct spool_sighting *sighting, uint64_t time)
{
    return sighting->last_seen >= time &&
           saturating_subtract(sighting->first_seen, time) < DISCOVERY_NS;
}

static bool shows(const struct spool_sighting *sighting, const struct spool_entry *entry)
{
    return follows(sighting, entry->start_time) && sighting->first_seen <= entry->replaced_at;
}

static const struct spool_sighting *sighting_of(const struct fates *fates,
                                                const struct spool_entry *entry)
{
    FOR_PID(i, fates->sightings, entry->pid)
    {
        if (shows(&fates->listing->sightings[i], entry))
            return &fates->listing->sightings[i];
    }
    return NULL;
}

static uint64_t last_moment(const struct spool_sighting *sighting)
{
    return sighting->gone ? sighting->gone : sighting->last_seen;
}

static void find_end(const struct fates *fates, const struct spool_reader *reader,
                     const struct spool_sighting *seen, struct trace_image *image)
{
    const struct spool_header *header = &reader->header;
    uint64_t end = 0; /* what the recorder never saw did not outlive its last call by much */
    if (header->flags & SPOOL_ENDED)
        end = header->end;
    else if (reader->is_running)
        end = saturating_subtract(fates->now, header->time_base);
    else if (seen)
        end = saturating_subtract(last_moment(seen), header->time_base);
    image->end_time = MIN(end, header->window_end);
    image->end_is_known =
        header->flags & SPOOL_ENDED || reader->is_running || fates->listing->was_watched;
}

void fates_describe(const struct fates *fates, const struct spool_entry *entry,
                    const struct spool_reader *reader, struct trace_image *image)
{
    const struct spool_header *header = &reader->header;
    const struct spool_sighting *seen = sighting_of(fates, entry);
    find_end(fates, reader, seen, image);
    image->shutdown_time = saturating_subtract(fates->listing->shutdown, entry->time_base);

    uint64_t cpu = header->cpu_latest;
    if (seen && !(header->flags & SPOOL_ENDED))
        cpu = MAX(cpu, seen->cpu_latest);
    bool never_recorded = header->flags & SPOOL_DELAYED && reader->lane_count == 0;
    image->cpu_time = never_recorded ? 0 : saturating_subtract(cpu, header->cpu_base);

    /* Only where all of its calls are there can its memory be held against them. */
    if (!(header->flags & SPOOL_DELAYED) && header->stop == SPOOL_NOT_STOPPED)
        image->anonymous_bytes = saturating_subtract(
            MAX(header->anonymous_peak, seen ? seen->anonymous_peak : 0), header->anonymous_base);

    bool was_seen_well = seen && *seen->title &&
                         (saturating_subtract(seen->last_seen, seen->first_seen) > GLIMPSE_NS ||
                          !(header->flags & SPOOL_ENDED));
    image->title = was_seen_well ? seen->title : header->title;
    image->own_malloc = header->own_malloc;
    image->deep_bound = header->deep_bound;
}

static uint64_t recording_time(const struct fates *fates, uint64_t time)
{
    return saturating_subtract(MIN(time, fates->listing->window_end), fates->listing->window_start);
}

struct trace_missed fates_remainder(const struct fates *fates, const struct spool_entry *entry,
                                    const struct spool_reader *reader, uint64_t from)
{
    const struct spool_header *header = &reader->header;
    const struct spool_sighting *seen = sighting_of(fates, entry);
    uint64_t start = header->time_base + from;
    uint64_t end = seen ? last_moment(seen) : header->time_base + header->end;
    uint64_t cpu = MAX(header->cpu_latest, seen ? seen->cpu_latest : 0);
    struct trace_missed missed = {
        .name = header->title,
        .is_measured = fates->listing->was_watched,
        .start_time = recording_time(fates, start),
        .anonymous_bytes =
            saturating_subtract(MAX(header->anonymous_peak, seen ? seen->anonymous_peak : 0),
                                from ? header->anonymous_peak : header->anonymous_base),
        .cpu_time = saturating_subtract(cpu, from ? header->cpu_latest : header->cpu_base),
    };
    missed.end_time = MAX(missed.start_time, recording_time(fates, end));
    return missed;
}

/* The missed processes, as they are gathered. */
struct census {
    const struct fates *fates;
    struct trace_missed *missed;
    size_t count;
    uint32_t *of_launch, *of_sighting; /* indexes into `missed`, or NONE */
};

static uint32_t add_missed(struct census *census, const char *name, enum trace_absence reason,
                           uint64_t time)
{
    census->missed[census->count] = (struct trace_missed){
        .name = name,
        .processes = 1,
        .reason = reason,
        .is_measured = census->fates->listing->was_watched,
        .start_time = recording_time(census->fates, time),
        .end_time = recording_time(census->fates, time),
    };
    return (uint32_t)census->count++;
}

/* After a change of user, a tracer may have looked for its launch in another table. */
static bool has_arrived(const struct fates *fates, const struct spool_launch *launch)
{
    FOR_PID(i, fates->entries, (uint32_t)launch->claim)
    {
        if (fates->listing->entries[i].start_time - launch->time < DISCOVERY_NS)
            return true;
    }
    return false;
}

static bool is_shown(const struct fates *fates, const struct spool_sighting *sighting)
{
    FOR_PID(i, fates->entries, sighting->pid)
    {
        if (shows(sighting, &fates->listing->entries[i]))
            return true;
    }
    return false;
}

/* The missed process of which this is a sighting, or NONE if it was traced. */
static uint32_t place_sighting(struct census *census, uint32_t index)
{
    const struct fates *fates = census->fates;
    const struct spool_listing *listing = fates->listing;
    const struct spool_sighting *sighting = &listing->sightings[index];
    if (is_shown(fates, sighting))
        return NONE;
    FOR_PID(i, fates->launches, sighting->pid)
    {
        if (census->of_launch[i] != NONE && follows(sighting, listing->launches[i].time))
            return census->of_launch[i];
    }
    if (sighting->last_seen < fates->horizon)
        return NONE;
    uint32_t before = NONE;
    FOR_PID(i, fates->sightings, sighting->pid)
    {
        if (i < index && listing->sightings[i].gone == sighting->first_seen)
            before = census->of_sighting[i];
    }
    bool is_glimpse = saturating_subtract(sighting->last_seen, sighting->first_seen) < GLIMPSE_NS;
    if (is_glimpse && key_map_get(&fates->entries.first, sighting->pid) != NONE)
        return NONE;
    if (before != NONE)
        return before;
    uint32_t parent =
        sighting->parent - 1 < index ? census->of_sighting[sighting->parent - 1] : NONE;
    if (sighting->is_copy && parent == NONE && sighting->parent)
        return NONE;
    return add_missed(census, sighting->title,
                      parent == NONE ? TRACE_ABSENT_NOT_ENTERED : census->missed[parent].reason,
                      sighting->first_seen);
}

static void measure(struct census *census, struct trace_missed *missed,
                    const struct spool_sighting *sighting)
{
    uint64_t end = recording_time(census->fates, last_moment(sighting));
    uint64_t bytes = saturating_subtract(sighting->anonymous_peak, sighting->anonymous_base);
    missed->end_time = MAX(missed->end_time, end);
    missed->cpu_time += saturating_subtract(sighting->cpu_latest, sighting->cpu_base);
    if (bytes >= missed->anonymous_bytes && *sighting->title)
        missed->name = sighting->title;
    missed->anonymous_bytes = MAX(missed->anonymous_bytes, bytes);
}

static void add_unnamed(struct census *census, uint64_t processes, enum trace_absence reason)
{
    if (processes)
        census->missed[census->count++] = (struct trace_missed){
            .name = "", .processes = MIN(processes, UINT32_MAX), .reason = reason};
}

static void take_census(struct census *census)
{
    const struct spool_listing *listing = census->fates->listing;
    uint64_t lost = listing->lost_images;
    for (size_t i = 0; i < listing->launch_count; i++) {
        const struct spool_launch *launch = &listing->launches[i];
        census->of_launch[i] = has_arrived(census->fates, launch)
                                   ? NONE
                                   : add_missed(census, launch->name, launch->reason, launch->time);
        lost -= lost && launch->reason == TRACE_ABSENT_NO_SPOOL;
    }
    size_t launched = census->count;
    for (uint32_t i = 0; i < listing->sighting_count; i++) {
        const struct spool_sighting *sighting = &listing->sightings[i];
        census->of_sighting[i] =
            sighting->first_seen < listing->window_end ? place_sighting(census, i) : NONE;
        if (census->of_sighting[i] != NONE)
            measure(census, &census->missed[census->of_sighting[i]], sighting);
    }
    /* Those that found no slot may have been seen all the same. */
    uint64_t unnamed =
        saturating_subtract(MAX(listing->unlisted_launches, lost), census->count - launched);
    add_unnamed(census, unnamed, lost ? TRACE_ABSENT_NO_SPOOL : TRACE_ABSENT_NOT_ENTERED);
    if (unnamed)
        census->missed[census->count - 1].is_measured = listing->was_watched;
    add_unnamed(census, listing->sandboxed_forks, TRACE_ABSENT_SECCOMP);
}

bool fates_write_missed(const struct fates *fates, struct trace_writer *writer, struct error *error)
{
    const struct spool_listing *listing = fates->listing;
    struct census census = {
        .fates = fates,
        .missed =
            xcalloc(listing->launch_count + listing->sighting_count + 2, sizeof *census.missed),
        .of_launch = xcalloc(listing->launch_count + 1, sizeof(uint32_t)),
        .of_sighting = xcalloc(listing->sighting_count + 1, sizeof(uint32_t)),
    };
    take_census(&census);
    bool done = true;
    for (size_t i = 0; done && i < census.count; i++)
        done = trace_writer_add_missed(writer, &census.missed[i], error);
    free(census.missed);
    free(census.of_launch);
    free(census.of_sighting);
    return done;
}
