#include "replayer/explain/sites.h"

#include "libtrace/profile/profile.h"
#include "replayer/plan/cast.h"
#include "support/key_map.h"
#include "support/memory.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>

/* A process in which some site was first met. */
struct stack_source {
    struct trace_reader *reader;
    struct symbolizer *symbolizer; /* once a name is needed */
};

struct tally {
    struct pinning_site site;
    double pinned, live, blocks, age_sum;
    uint32_t source, stack; /* where its frames are; the stack is 0 if it has none */
    uint32_t last_image;
};

struct thread_tally {
    uint32_t site, image, thread;
    double pinned;
};

struct finder {
    struct site_list *list;
    struct site_query query;
    const struct holdings *holdings;
    bool has_clock;
    size_t next_holding;
    struct tally *tallies;
    struct thread_tally *threads;
    size_t tally_count, tally_capacity, thread_count, thread_capacity;
    struct key_map site_of_hash, thread_of_key;

    /* The process at hand. */
    const struct trace_image *image;
    struct trace_reader *reader;
    struct key_map site_of_stack;
    bool is_source;
};

static uint64_t mix_text(uint64_t hash, const char *text)
{
    for (; text && *text; text++)
        hash = key_map_mix(hash + (unsigned char)*text);
    return hash;
}

/* By the modules' paths, as their numbers differ from process to process. */
static uint64_t hash_of_stack(const struct finder *finder, uint32_t stack)
{
    struct trace_frame frames[TRACE_MAX_STACK_DEPTH];
    uint64_t hash = 1;
    for (size_t i = trace_reader_stack(finder->reader, stack, frames, finder->query.depth); i--;) {
        hash = key_map_mix(hash + frames[i].address);
        if (frames[i].module != TRACE_NO_MODULE)
            hash = mix_text(hash, trace_reader_module(finder->reader, frames[i].module)->path);
    }
    return hash;
}

/* As allocators do it: steps of 16 bytes, and then four to each doubling. */
static uint64_t band_limit(uint64_t size)
{
    uint64_t step = 16;
    while (step * 8 < size)
        step *= 2;
    return roundup(size, step);
}

static uint32_t site_for(struct finder *finder, uint64_t hash, uint32_t stack)
{
    uint32_t site = key_map_get(&finder->site_of_hash, hash);
    if (site != KEY_MAP_ABSENT)
        return site;
    site = (uint32_t)finder->tally_count++;
    key_map_put(&finder->site_of_hash, hash, site);
    finder->tallies = xgrow(finder->tallies, &finder->tally_capacity, finder->tally_count,
                            sizeof *finder->tallies);
    finder->tallies[site] = (struct tally){.site.least_size = UINT64_MAX,
                                           .source = (uint32_t)finder->list->source_count,
                                           .stack = stack};
    finder->is_source |= stack != 0;
    return site;
}

static uint32_t site_of_event(struct finder *finder, const struct trace_event *event)
{
    if (!event->stack) {
        uint64_t hash = key_map_mix(key_map_mix(band_limit(event->size)) + event->thread);
        return site_for(finder, hash, 0);
    }
    uint32_t site = key_map_get(&finder->site_of_stack, event->stack);
    if (site == KEY_MAP_ABSENT) {
        site = site_for(finder, hash_of_stack(finder, event->stack), event->stack);
        key_map_put(&finder->site_of_stack, event->stack, site);
    }
    return site;
}

static void add_to_thread(struct finder *finder, struct thread_tally share)
{
    uint64_t key =
        key_map_mix(key_map_mix((uint64_t)share.site << 32 | share.image) + share.thread);
    uint32_t index = key_map_get(&finder->thread_of_key, key);
    if (index != KEY_MAP_ABSENT) {
        finder->threads[index].pinned += share.pinned;
        return;
    }
    key_map_put(&finder->thread_of_key, key, (uint32_t)finder->thread_count);
    finder->threads = xgrow(finder->threads, &finder->thread_capacity, finder->thread_count + 1,
                            sizeof *finder->threads);
    finder->threads[finder->thread_count++] = share;
}

/* Where stacks were sampled, a block that has one stands for those that have none. */
static void add_holding(struct finder *finder, const struct holding *holding,
                        const struct trace_event *event, uint64_t events_so_far)
{
    const struct trace_origin *origin = &finder->image->origin;
    if (origin->stack_every > 1 && !event->stack)
        return;
    double scale = (double)MAX(origin->stack_every, 1);
    double age = finder->has_clock
                     ? (double)finder->holdings->time - (double)(origin->start_time + event->time)
                     : (double)finder->holdings->event - (double)events_so_far;
    age = fmax(age, 0);
    uint32_t index = site_of_event(finder, event);
    struct tally *tally = &finder->tallies[index];
    tally->pinned += scale * holding->pinned_bytes;
    tally->live += scale * holding->live_bytes;
    tally->blocks += scale;
    tally->age_sum += scale * age;
    tally->site.oldest_age = fmax(tally->site.oldest_age, age);
    tally->site.least_size = MIN(tally->site.least_size, event->size);
    tally->site.most_size = MAX(tally->site.most_size, event->size);
    tally->site.process_count += tally->last_image != holding->image;
    tally->last_image = holding->image;
    add_to_thread(finder, (struct thread_tally){index, holding->image, event->thread,
                                                scale * holding->pinned_bytes});
}

static const struct holding *next_of_image(const struct finder *finder)
{
    const struct holding *next = &finder->holdings->items[finder->next_holding];
    return finder->next_holding < finder->holdings->count && next->image == finder->image->number
               ? next
               : NULL;
}

static bool read_image(struct finder *finder, struct error *error)
{
    uint64_t record = 0;
    uint64_t events = 0;
    struct trace_batch batch = {.count = 1};
    const struct holding *next = next_of_image(finder);
    while (next && batch.count > 0) {
        if (!trace_read(finder->reader, &batch, error))
            return false;
        for (size_t i = 0; next && i < batch.count; i++, record++) {
            events += trace_kind_is_call(batch.events[i].kind);
            if (record != next->record)
                continue;
            add_holding(finder, next, &batch.events[i], events);
            finder->next_holding++;
            next = next_of_image(finder);
        }
    }
    return !next || fail_with(error, "the allocator wrote over the worker's list of blocks");
}

static bool add_image(struct finder *finder, const struct trace *trace, struct error *error)
{
    struct site_list *list = finder->list;
    finder->image = trace_image(trace, finder->holdings->items[finder->next_holding].image);
    finder->reader = trace_reader_open(trace, finder->image);
    finder->is_source = false;
    list->stack_every = MAX(list->stack_every, finder->image->origin.stack_every);
    bool ok = read_image(finder, error);
    key_map_free(&finder->site_of_stack);
    finder->site_of_stack = (struct key_map){0};
    if (finder->is_source) {
        list->sources = xgrow(list->sources, &list->source_capacity, list->source_count + 1,
                              sizeof *list->sources);
        list->sources[list->source_count++].reader = finder->reader;
    } else {
        trace_reader_close(finder->reader);
    }
    return ok;
}

static int threads_by_pinned(const void *left, const void *right)
{
    const struct thread_tally *a = left;
    const struct thread_tally *b = right;
    return (a->pinned < b->pinned) - (a->pinned > b->pinned);
}

static int sites_by_pinned(const void *left, const void *right)
{
    const struct tally *a = left;
    const struct tally *b = right;
    return (a->pinned < b->pinned) - (a->pinned > b->pinned);
}

static void hand_out_threads(struct finder *finder)
{
    qsort(finder->threads, finder->thread_count, sizeof *finder->threads, threads_by_pinned);
    for (size_t i = 0; i < finder->thread_count; i++) {
        const struct thread_tally *share = &finder->threads[i];
        struct pinning_site *site = &finder->tallies[share->site].site;
        if (site->thread_count < MOST_SITE_THREADS)
            site->threads[site->thread_count] =
                (struct site_thread){share->image, share->thread, (uint64_t)round(share->pinned)};
        site->thread_count++;
    }
}

static struct pinning_site finish_site(const struct finder *finder, const struct tally *tally)
{
    struct pinning_site site = tally->site;
    site.pinned_bytes = (uint64_t)round(tally->pinned);
    site.live_bytes = (uint64_t)round(tally->live);
    site.blocks = (uint64_t)tally->blocks;
    site.mean_age = tally->age_sum / tally->blocks;
    if (!tally->stack)
        return site;
    struct stack_source *source = &finder->list->sources[tally->source];
    if (!source->symbolizer)
        source->symbolizer = symbolizer_create(source->reader);
    const struct site_frame *frames =
        name_site(source->symbolizer, tally->stack, finder->query.depth, &site.depth);
    site.frames = memcpy(xcalloc(site.depth, sizeof *frames), frames, site.depth * sizeof *frames);
    return site;
}

static void add_warnings(struct site_list *list, const struct symbolizer *symbolizer)
{
    for (const char *const *warning = symbolizer_warnings(symbolizer); *warning; warning++)
        texts_add(&list->warnings, &list->warnings_count, "%s", *warning);
}

static void rank_sites(struct finder *finder)
{
    struct site_list *list = finder->list;
    hand_out_threads(finder);
    qsort(finder->tallies, finder->tally_count, sizeof *finder->tallies, sites_by_pinned);
    size_t most = MIN(finder->tally_count, finder->query.most);
    list->items = xcalloc(most, sizeof *list->items);
    for (; list->count < most && finder->tallies[list->count].pinned >= 1; list->count++)
        list->items[list->count] = finish_site(finder, &finder->tallies[list->count]);
    for (size_t i = 0; i < list->source_count; i++) {
        if (list->sources[i].symbolizer)
            add_warnings(list, list->sources[i].symbolizer);
    }
}

bool site_list_find(struct site_list *list, const struct trace *trace,
                    const struct holdings *holdings, struct site_query query, struct error *error)
{
    *list = (struct site_list){0};
    struct finder finder = {list, query, holdings, .has_clock = trace_has_clock(trace)};
    finder.tallies = xgrow(NULL, &finder.tally_capacity, 1, sizeof *finder.tallies);
    bool ok = true;
    while (ok && finder.next_holding < holdings->count)
        ok = add_image(&finder, trace, error);
    if (ok && finder.tally_count)
        rank_sites(&finder);
    free(finder.tallies);
    free(finder.threads);
    key_map_free(&finder.site_of_hash);
    key_map_free(&finder.thread_of_key);
    return ok;
}

void site_list_free(struct site_list *list)
{
    for (size_t i = 0; i < list->count; i++)
        free(list->items[i].frames);
    for (size_t i = 0; i < list->source_count; i++) {
        symbolizer_free(list->sources[i].symbolizer);
        trace_reader_close(list->sources[i].reader);
    }
    for (size_t i = 0; i < list->warnings_count; i++)
        free(list->warnings[i]);
    free(list->items);
    free(list->sources);
    free(list->warnings);
    *list = (struct site_list){0};
}
