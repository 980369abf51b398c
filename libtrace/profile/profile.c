#include "libtrace/profile/profile.h"

#include "support/key_map.h"
#include "support/memory.h"

#include <stdlib.h>
#include <string.h>

struct live_block {
    uint64_t birth_event, birth_time;
    uint32_t stack; /* of its latest allocation or resize */
};

/* The state of the pass. */
struct survey {
    struct trace_profile *profile;
    const struct trace_image *image;
    struct live_block *blocks; /* by slot */
    size_t block_capacity;
    uint32_t *site_of_stack; /* from 1; 0 while the stack has not allocated */
    size_t stack_capacity, site_capacity;
    struct key_map site_of_hash;
    uint64_t record, events; /* so far */
    uint64_t column, next_column_record;
};

static unsigned band_of(uint64_t value)
{
    return value <= 1 ? 0 : (unsigned)(64 - __builtin_clzll(value - 1));
}

/* Among the 2^24 stacks that an image may have, two share a hash once in 100,000 images. */
static uint64_t hash_of_site(const struct trace_profile *profile, uint32_t stack)
{
    struct trace_frame frames[TRACE_MAX_STACK_DEPTH];
    size_t depth = trace_reader_stack(profile->reader, stack, frames, profile->site_depth);
    uint64_t hash = depth;
    for (size_t i = 0; i < depth; i++)
        hash = key_map_mix(key_map_mix(hash + frames[i].address) + frames[i].module);
    return hash;
}

static uint32_t find_site(struct survey *survey, uint32_t stack)
{
    struct trace_profile *profile = survey->profile;
    uint64_t hash = hash_of_site(profile, stack);
    uint32_t site = key_map_get(&survey->site_of_hash, hash);
    if (site == KEY_MAP_ABSENT) {
        site = (uint32_t)profile->site_count++;
        profile->sites = xgrow(profile->sites, &survey->site_capacity, profile->site_count,
                               sizeof *profile->sites);
        profile->sites[site].stack = stack;
        key_map_put(&survey->site_of_hash, hash, site);
    }
    return site;
}

static uint64_t *measures_of(struct survey *survey, uint32_t stack)
{
    survey->site_of_stack = xgrow(survey->site_of_stack, &survey->stack_capacity, (size_t)stack + 1,
                                  sizeof *survey->site_of_stack);
    if (!survey->site_of_stack[stack])
        survey->site_of_stack[stack] = find_site(survey, stack) + 1;
    return survey->profile->sites[survey->site_of_stack[stack] - 1].measures;
}

/* Totals of bytes stop at the largest signed number, which JSON libraries can still hold. */
static void add_bytes(uint64_t *total, uint64_t bytes)
{
    *total = *total + bytes < INT64_MAX ? *total + bytes : INT64_MAX;
}

static void note_old_block(struct survey *survey, const struct trace_event *event)
{
    struct trace_profile *profile = survey->profile;
    const struct live_block *block = &survey->blocks[event->slot];
    if (block->stack)
        measures_of(survey, block->stack)[SITE_END_BYTES] -= event->old_size;
    if (event->kind != TRACE_FREE_IMPLIED)
        profile->threads[event->thread].cross_thread_frees += event->old_thread != event->thread;
    if (event->kind != TRACE_REALLOC) {
        profile->lifetime_events[band_of(survey->events - block->birth_event)]++;
        uint64_t time = event->time - block->birth_time;
        profile->lifetime_nanoseconds[band_of(time ? time : survey->image->time_step)]++;
    }
}

static void note_allocation(struct survey *survey, const struct trace_event *event)
{
    struct trace_profile *profile = survey->profile;
    unsigned band = band_of(event->size);
    profile->reallocs_of_null += event->kind == TRACE_REALLOC_NULL;
    profile->size_calls[band]++;
    add_bytes(&profile->size_bytes[band], event->size);
    profile->heatmap[survey->column][band]++;
    profile->threads[event->thread].allocations++;
    add_bytes(&profile->threads[event->thread].allocated_bytes, event->size);

    if (event->slot >= survey->block_capacity)
        survey->blocks = xgrow(survey->blocks, &survey->block_capacity, (size_t)event->slot + 1,
                               sizeof *survey->blocks);
    struct live_block *block = &survey->blocks[event->slot];
    if (event->kind != TRACE_REALLOC)
        *block = (struct live_block){.birth_event = survey->events, .birth_time = event->time};
    block->stack = event->stack;
    if (event->stack) {
        uint64_t *measures = measures_of(survey, event->stack);
        measures[SITE_CALLS]++;
        add_bytes(&measures[SITE_BYTES], event->size);
        measures[SITE_END_BYTES] += event->size;
    }
}

static void note_event(struct survey *survey, const struct trace_event *event)
{
    struct trace_profile *profile = survey->profile;
    const struct trace_counts *counts = &survey->image->counts;
    if (survey->record == survey->next_column_record) {
        const uint64_t columns = PROFILE_HEATMAP_COLUMNS;
        survey->column = survey->record * columns / counts->records;
        survey->next_column_record =
            ((survey->column + 1) * counts->records + columns - 1) / columns;
    }
    if (trace_kind_has_old_block(event->kind))
        note_old_block(survey, event);
    if (trace_kind_has_size(event->kind))
        note_allocation(survey, event);
    profile->threads[event->thread].frees +=
        event->kind == TRACE_FREE || event->kind == TRACE_FREE_UNKNOWN;

    survey->events += event->kind < TRACE_THREAD_START;

    /* So far, a site's bytes at the end are those that are live now. */
    if (++survey->record == counts->peak_record) {
        for (struct profile_site *site = profile->sites, *end = site + profile->site_count;
             site < end; site++)
            site->measures[SITE_PEAK_BYTES] = site->measures[SITE_END_BYTES];
    }
}

static void scale_samples(struct trace_profile *profile, uint64_t every)
{
    for (size_t i = 0; every > 1 && i < profile->site_count; i++) {
        for (int measure = 0; measure < SITE_MEASURE_COUNT; measure++) {
            uint64_t *value = &profile->sites[i].measures[measure];
            *value = *value <= INT64_MAX / every ? *value * every : INT64_MAX;
        }
    }
}

struct trace_profile *trace_profile_create(const struct trace *trace,
                                           const struct trace_image *image, struct error *error)
{
    return trace_profile_create_to_depth(trace, image, PROFILE_SITE_DEPTH, error);
}

struct trace_profile *trace_profile_create_to_depth(const struct trace *trace,
                                                    const struct trace_image *image,
                                                    size_t site_depth, struct error *error)
{
    struct trace_profile *profile = xcalloc(1, sizeof *profile);
    profile->site_depth = site_depth;
    profile->threads = xcalloc(image->counts.threads, sizeof *profile->threads);
    profile->sites = xcalloc(0, sizeof *profile->sites);
    profile->reader = trace_reader_open(trace, image);

    struct survey survey = {.profile = profile, .image = image};
    survey.blocks = xgrow(NULL, &survey.block_capacity, 1, sizeof *survey.blocks);
    struct trace_batch batch;
    bool done;
    while ((done = trace_read(profile->reader, &batch, error)) && batch.count > 0) {
        for (size_t i = 0; i < batch.count; i++)
            note_event(&survey, &batch.events[i]);
    }
    free(survey.blocks);
    free(survey.site_of_stack);
    key_map_free(&survey.site_of_hash);
    if (!done) {
        trace_profile_free(profile);
        return NULL;
    }
    scale_samples(profile, image->origin.stack_every);
    profile->symbolizer = symbolizer_create(profile->reader);
    return profile;
}

void trace_profile_free(struct trace_profile *profile)
{
    if (!profile)
        return;
    symbolizer_free(profile->symbolizer);
    trace_reader_close(profile->reader);
    free(profile->threads);
    free(profile->sites);
    free(profile);
}

static int compare_threads(const void *left, const void *right, void *context)
{
    const struct profile_thread *threads = context;
    const struct profile_thread *a = &threads[*(const uint32_t *)left];
    const struct profile_thread *b = &threads[*(const uint32_t *)right];
    if (a->allocations + a->frees != b->allocations + b->frees)
        return a->allocations + a->frees > b->allocations + b->frees ? -1 : 1;
    return a < b ? -1 : 1;
}

uint32_t *trace_profile_rank_threads(const struct trace_profile *profile, size_t count)
{
    uint32_t *order = xcalloc(count, sizeof *order);
    for (uint32_t i = 0; i < count; i++)
        order[i] = i;
    qsort_r(order, count, sizeof *order, compare_threads, profile->threads);
    return order;
}

static int compare_sites(const void *left, const void *right, void *context)
{
    const struct profile_site *a = left;
    const struct profile_site *b = right;
    enum site_measure measure = *(const enum site_measure *)context;
    if (a->measures[measure] != b->measures[measure])
        return a->measures[measure] > b->measures[measure] ? -1 : 1;
    return a->stack < b->stack ? -1 : 1;
}

size_t trace_profile_rank_sites(struct trace_profile *profile, enum site_measure measure,
                                size_t most)
{
    qsort_r(profile->sites, profile->site_count, sizeof *profile->sites, compare_sites, &measure);
    size_t count = 0;
    while (count < most && count < profile->site_count && profile->sites[count].measures[measure])
        count++;
    return count;
}

static bool is_allocation_wrapper(const char *function)
{
    static const char *const prefixes[] = {
        "operator new",           "std::__new_allocator<",     "std::allocator<",
        "std::allocator_traits<", "__gnu_cxx::new_allocator<",
    };
    for (size_t i = 0; i < COUNT_OF(prefixes); i++) {
        if (strncmp(function, prefixes[i], strlen(prefixes[i])) == 0)
            return true;
    }
    return false;
}

const struct site_frame *name_site(struct symbolizer *symbolizer, uint32_t stack, size_t depth,
                                   size_t *count)
{
    const struct site_frame *frame = symbolizer_name_stack(symbolizer, stack, depth, count);
    for (; *count > 1 && is_allocation_wrapper(frame->function); --*count)
        frame++;
    return frame;
}

const struct site_frame *trace_profile_site_frames(struct trace_profile *profile,
                                                   const struct profile_site *site, size_t *count)
{
    return name_site(profile->symbolizer, site->stack, profile->site_depth, count);
}

const char *const *trace_profile_warnings(const struct trace_profile *profile)
{
    return symbolizer_warnings(profile->symbolizer);
}
